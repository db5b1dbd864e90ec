import { type Formula, partsOf } from "./truth.js";

export interface Solution {
  readonly certain: ReadonlySet<Formula>;
  /** Includes what is certain. Whatever is not possible is false. */
  readonly possible: ReadonlySet<Formula>;
}

/**
 * The well-founded model of formulas that may refer to each other in cycles, by alternating fixed points. A cycle
 * supports nobody by itself. What depends on its own negation, or on a doubt, stays possible but not certain.
 * `formulas` includes every part of each.
 */
export function solve(formulas: ReadonlySet<Formula>, spend: (steps: number) => void): Solution {
  const users = new Map<Formula, Formula[]>();
  for (const formula of formulas) users.set(formula, []);
  for (const formula of formulas) {
    if (formula.kind === "not") continue;
    for (const part of partsOf(formula)) users.get(part)?.push(formula);
  }

  /** Everything that follows, if doubts count as `doubts` and a negation holds when its part is not in `opposite`. */
  function consequences(doubts: boolean, opposite: ReadonlySet<Formula>): Set<Formula> {
    spend(formulas.size);
    const holding = new Set<Formula>();
    for (const formula of formulas) {
      if (holdsAlone(formula, doubts, opposite)) holding.add(formula);
    }
    const satisfied = new Map<Formula, number>();
    for (const formula of holding) {
      for (const user of users.get(formula) ?? []) {
        const count = (satisfied.get(user) ?? 0) + 1;
        satisfied.set(user, count);
        if (user.kind !== "every" || count === user.parts.length) holding.add(user);
      }
    }
    return holding;
  }

  let certain = new Set<Formula>();
  for (;;) {
    const possible = consequences(true, certain);
    const next = consequences(false, possible);
    if (next.size === certain.size) return { certain, possible };
    certain = next;
  }
}

function holdsAlone(formula: Formula, doubts: boolean, opposite: ReadonlySet<Formula>): boolean {
  switch (formula.kind) {
    case "doubt":
      return doubts;
    case "goal":
      return formula.truth === undefined ? doubts : formula.truth === true;
    case "not":
      return !opposite.has(formula.part);
    default:
      return false;
  }
}
