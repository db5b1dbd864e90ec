import { TallystickError } from "../../../core/errors.js";
import { NotLeaderError } from "../../cluster/group.js";
import type { Waiter } from "../effects.js";
import type { Replica } from "../replica.js";
import type { SimulatedNode } from "./node.js";
import type { World } from "./world.js";

export interface Call {
  outcome: "waiting" | "done" | Error;
}

/** Makes calls on nodes, and reports what they answer to the checker. */
export class Clients {
  private proposals = 0;
  private readonly world: World;

  constructor(world: World) {
    this.world = world;
  }

  write(node: SimulatedNode): Call {
    const { checker } = this.world;
    const proposal = ++this.proposals;
    const data = new Uint8Array(2);
    data[0] = proposal % 256;
    data[1] = proposal >> 8;
    return this.call(node, (replica, waiter) =>
      replica.propose(data, {
        resolve(index) {
          checker.onAcknowledged(proposal, index);
          waiter.resolve();
        },
        reject(error) {
          const wasNotTaken = error instanceof TallystickError && error.kind === "RateLimited";
          if (wasNotTaken || error instanceof NotLeaderError) checker.onRefused(proposal);
          waiter.reject(error);
        },
      }),
    );
  }

  read(node: SimulatedNode): Call {
    const { checker } = this.world;
    return this.call(node, (replica, { resolve, reject }) => {
      const committedBefore = checker.committed.length;
      replica.readBarrier({
        resolve() {
          checker.onStrongRead(node, committedBefore);
          resolve();
        },
        reject,
      });
    });
  }

  call(node: SimulatedNode, submit: (replica: Replica<number>, waiter: Waiter) => void): Call {
    const call: Call = { outcome: "waiting" };
    const settle = (outcome: Call["outcome"]) => {
      if (call.outcome !== "waiting") throw new Error("a call was answered twice");
      call.outcome = outcome;
      node.unanswered--;
    };
    node.run((replica) => {
      node.unanswered++;
      submit(replica, { resolve: () => settle("done"), reject: settle });
    });
    return call;
  }
}
