import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../core/errors.js";
import { type GroupId, type NodeId, NotLeaderError } from "../cluster/group.js";
import { NotSentError, PeerRefusedError } from "../cluster/peers.js";
import type { Member } from "../directory/member-contract.js";
import { type ClientCall, deadlineAfter, Redirect } from "./client-call.js";

const PEER_METHOD = "forward";
const MAX_ATTEMPTS = 4;

/** Passes calls to the node of this region that can answer them. That node judges the caller's token for itself. */
export class Forwarder {
  readonly #member: Member;
  readonly #lastAnswered = new Map<GroupId, NodeId>();

  constructor(member: Member, answerHere: (call: ClientCall) => Promise<Uint8Array>) {
    this.#member = member;
    member.peers.handle(PEER_METHOD, async (from, bytes) => {
      if (from.region !== member.peers.self.region) {
        throw new TallystickError("Forbidden", "Calls are not forwarded between regions.");
      }
      return answerHere(decode(bytes));
    });
  }

  /** Moves on to another replica only when the last one certainly did not run the call. */
  async forward(call: ClientCall, shardId: GroupId, leader: NodeId | undefined): Promise<Uint8Array> {
    const { peers, nodeId } = this.#member;
    const replicas = this.#member.replicasOf(shardId);
    const tried = new Set([nodeId]);
    let preferred = leader ?? this.#lastAnswered.get(shardId);
    while (tried.size <= MAX_ATTEMPTS) {
      const node = [preferred, ...replicas.map((one) => one.node)].find((one) => one !== undefined && !tried.has(one));
      const timeoutMs = call.deadlineMs - Date.now();
      if (node === undefined || timeoutMs <= 0) break;
      tried.add(node);
      try {
        const target = { node, region: peers.self.region };
        const response = await peers.request(target, PEER_METHOD, encode(call, timeoutMs), timeoutMs);
        this.#lastAnswered.set(shardId, node);
        call.answeredBy = this.#member.addressOf(node);
        return response;
      } catch (error) {
        if (error instanceof NotLeaderError) preferred = error.leader;
        else if (!(error instanceof NotSentError || error instanceof PeerRefusedError)) throw error;
      }
    }
    throw new Redirect(
      "The shard has no leader that this node can reach. Try again, and see `tallystick cluster status`.",
      replicas.map((replica) => replica.address),
      { electing: true },
    );
  }
}

function encode(call: ClientCall, timeoutMs: number): Uint8Array {
  const writer = new BinaryWriter().string(call.method).string(call.token ?? "");
  return writer.uint32(Math.ceil(timeoutMs)).bytes(call.request).finish();
}

function decode(bytes: Uint8Array): ClientCall {
  const reader = new BinaryReader(bytes);
  return {
    method: reader.string(),
    token: reader.string() || undefined,
    deadlineMs: deadlineAfter(reader.uint32(), Date.now()),
    request: reader.bytes(),
    adminCertificate: false,
    session: 0,
    requestId: "",
    answeredBy: undefined,
  };
}
