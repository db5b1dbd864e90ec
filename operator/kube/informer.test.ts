import { expect, it, onTestFinished, vi } from "vitest";
import { storedMetadata } from "../resources/resources.fixture.js";
import type { KubeApi } from "./api.js";
import { Informer } from "./informer.js";

const pod = (name: string, resourceVersion = "1") => ({ metadata: storedMetadata(name, { resourceVersion }) });

function start(resyncMs: number, ...lists: (object[] | Error)[]) {
  const list = vi.fn(async (..._args: unknown[]) => {
    const items = lists.length > 1 ? lists.shift() : lists[0];
    if (items instanceof Error) throw items;
    return { items, metadata: { resourceVersion: "1" } };
  });
  const watches: { emit(type: string, object: object): void; end(error: unknown): void; signal: AbortSignal }[] = [];
  const watch = async (
    _path: string,
    _query: object,
    emit: (type: string, object: object) => void,
    end: (error: unknown) => void,
  ) => {
    const connection = new AbortController();
    watches.push({ emit, end, signal: connection.signal });
    return connection;
  };
  const changes: string[] = [];
  const informer = new Informer(
    { list } as Pick<KubeApi, "list">,
    { watch },
    {
      kind: "Pod",
      namespace: "apps",
      labelSelector: "ours",
      resyncMs,
      onChange: (current, previous) =>
        changes.push(current ? `+${current.metadata.name}` : `-${previous?.metadata.name}`),
      onError: () => changes.push("error"),
    },
  );
  const stop = new AbortController();
  const running = informer.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return running;
  });
  const watchNumber = (count: number) => vi.waitUntil(() => watches[count - 1], { timeout: 60_000 });
  return { informer, list, changes, watchNumber };
}

it("gives its label selector to the list as well as to the watch", async () => {
  const { list, watchNumber } = start(60_000, []);
  await watchNumber(1);
  expect(list).toHaveBeenCalledWith("Pod", "apps", "ours");
});

it("carries on after a failed list and a failed watch, and reports what it missed", async () => {
  const { informer, changes, watchNumber } = start(
    60_000,
    new Error("403"),
    [pod("a"), pod("b")],
    [pod("b"), pod("c", "2")],
  );
  const first = await watchNumber(1);
  first.emit("ADDED", pod("c"));
  first.end(new Error("reset"));
  await watchNumber(2);
  expect(changes).toEqual(["error", "+a", "+b", "+c", "error", "-a", "+c"]);
  expect(informer.list().map(({ metadata }) => metadata.name)).toEqual(["b", "c"]);
});

it("ends a watch that hangs in silence, and ignores what it says later", async () => {
  const { informer, watchNumber } = start(20, [], [pod("a")]);
  const hung = await watchNumber(1);
  await watchNumber(2);
  hung.emit("DELETED", pod("a"));
  expect([hung.signal.aborted, informer.list().length]).toEqual([true, 1]);
});
