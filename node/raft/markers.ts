/** Rare branches. The simulator counts them, to prove that its faults reach each one. */
export const MARKERS = [
  "append-rejected",
  "campaign-while-being-removed",
  "check-quorum-failed",
  "compacted",
  "entries-read-back",
  "flow-control-paused",
  "late-acknowledgement-ignored",
  "late-disk-completion",
  "learner-voted",
  "membership-rolled-back",
  "proposal-superseded",
  "read-by-lease",
  "read-by-round",
  "removed-leader-stepped-down",
  "snapshot-completed-at-restart",
  "snapshot-kept-log",
  "snapshot-replaced-log",
  "stuck-disk-stepped-down",
  "transfer-aborted",
  "transfer-started-election",
  "truncated",
  "vote-withheld-by-promise",
] as const;

export type Marker = (typeof MARKERS)[number];
export type Mark = (marker: Marker) => void;
