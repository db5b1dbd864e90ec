import type { Condition, Member, Rule } from "./model.js";
import type { Place } from "./problems.js";

export interface DraftType {
  readonly name: string;
  readonly members: Member[];
}

/** A schema as it was read, before its names are checked. */
export class Draft {
  readonly types: DraftType[] = [];
  readonly conditions: Condition[] = [];
  /** Where each part was written, if it came from text. */
  readonly places = new Map<object, Place>();
  /** Where each condition's expression begins. */
  readonly expressionPlaces = new Map<Condition, Place>();

  place<Part extends object>(part: Part, place: Place): Part {
    this.places.set(part, place);
    return part;
  }

  /** `with expiration` demands an expiry, except in a schema that has a condition of that name. */
  preferConditionNamedExpiration(): void {
    if (!this.conditions.some(({ name }) => name === "expiration")) return;
    for (const subject of this.types.flatMap(({ members }) => members.flatMap(({ subjects }) => subjects))) {
      if (subject.mustExpire && subject.condition === undefined) {
        Object.assign(subject, { mustExpire: false, condition: "expiration" });
      }
    }
  }

  /** A copy of a rule with each term replaced. */
  mapTerms(rule: Rule, replace: (term: Rule) => Rule): Rule {
    const mapped =
      "operands" in rule
        ? { kind: rule.kind, operands: rule.operands.map((operand) => this.mapTerms(operand, replace)) }
        : replace(rule);
    const place = this.places.get(rule);
    return place === undefined ? mapped : this.place(mapped, place);
  }
}
