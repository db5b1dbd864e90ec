import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import type { simulate } from "./simulation.js";

export interface PlantedBug {
  name: string;
  /** In node/raft. */
  file: string;
  right: string;
  wrong: string;
}

export const PLANTED_BUGS: PlantedBug[] = [
  {
    name: "voting for a candidate with a shorter log",
    file: "election.ts",
    right: "isAtLeast(last, raft.log.last) && ",
    wrong: "",
  },
  {
    name: "voting twice in a term",
    file: "election.ts",
    right: "const granted = isFree && ",
    wrong: "const granted = ",
  },
  { name: "forgetting a vote at a restart", file: "raft.ts", right: "this.vote = stored.state.vote;", wrong: "" },
  {
    name: "counting its own vote before it is on the disk",
    file: "persistence.ts",
    right: "if (held) hold(",
    wrong: "if (held && envelope.to !== this.raft.id) hold(",
  },
  {
    name: "acknowledging entries before the fsync",
    file: "follower.ts",
    right: "raft.sendOncePersisted(",
    wrong: "raft.send(",
  },
  {
    name: "a leader counting its own unsynced entries",
    file: "replication.ts",
    right: "voter === id ? log.persistedIndex",
    wrong: "voter === id ? log.lastIndex",
  },
  {
    name: "committing an entry of an earlier term by counting replicas",
    file: "leader.ts",
    right: " || index < this.firstIndex",
    wrong: "",
  },
  {
    name: "a follower committing past what it has matched",
    file: "follower.ts",
    right: "Math.min(append.commitIndex, index)",
    wrong: "Math.min(append.commitIndex, log.lastIndex)",
  },
  {
    name: "believing a late disk completion",
    file: "log.ts",
    right: "Math.min(lastWrittenIndex, this.unwrittenIndex - 1)",
    wrong: "lastWrittenIndex",
  },
  {
    name: "keeping a truncated membership",
    file: "log.ts",
    right: "this.changes = this.changes.filter((change) => change.index < index);",
    wrong: "",
  },
  {
    name: "two membership changes at once",
    file: "leader.ts",
    right: "this.raft.log.membershipIndex <= this.raft.commitIndex && ",
    wrong: "",
  },
  {
    name: "reading before the leader's first commit",
    file: "leader.ts",
    right: "this.leaseUntilMs && this.hasCommitted",
    wrong: "this.leaseUntilMs",
  },
  {
    name: "confirming a read by a round that had already started",
    file: "leader.ts",
    right: "round: this.round + 1",
    wrong: "round: this.round",
  },
  { name: "keeping the lease through a transfer", file: "leader.ts", right: " && !this.leaseVoid", wrong: "" },
  {
    name: "timing the lease from the answer",
    file: "leader.ts",
    right: "progress.leaseUntilMs = response.sentAtMs",
    wrong: "progress.leaseUntilMs = this.raft.nowMs",
  },
  {
    name: "checking the lease against the time of the last input",
    file: "replica.ts",
    right: "leader.holdsLease(this.effects.monotonicMs())",
    wrong: "leader.holdsLease(this.raft.nowMs)",
  },
  {
    name: "forgetting the promise at a restart",
    file: "raft.ts",
    right: "random);\n    this.election.promise(LONGEST_LEASED_PROMISE_MS);",
    wrong: "random);\n    this.election.postpone();",
  },
  {
    name: "a deposed leader closing timestamps",
    file: "leader.ts",
    right: "const closes = clock && (",
    wrong: "const closes = clock && (true || ",
  },
  {
    name: "trimming the log past what the machine has synced",
    file: "compaction.ts",
    right: "Math.min(durableIndex, ",
    wrong: "Math.min(",
  },
  {
    name: "restoring a snapshot without noting it in the log first",
    file: "snapshot-install.ts",
    right: "raft.incomingSnapshot = base;",
    wrong: "",
  },
];

/** The simulator, built from a copy of the source with one bug in it. */
export async function simulatorWith({ file, right, wrong }: PlantedBug): Promise<typeof simulate> {
  const target = fileURLToPath(new URL(`../${file}`, import.meta.url));
  const source = readFileSync(target, "utf8");
  if (source.split(right).length !== 2) throw new Error(`${file} must hold this exactly once: ${right}`);
  const patched = { contents: source.replace(right, wrong), loader: "ts" as const };
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL("simulation.ts", import.meta.url))],
    bundle: true,
    write: false,
    globalName: "simulator",
    logLevel: "silent",
    plugins: [
      {
        name: "plant",
        setup: (bundler) => bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => (path === target ? patched : undefined)),
      },
    ],
  });
  return new Function(`${outputFiles[0]!.text}; return simulator.simulate;`)();
}
