// Loaded with `--import`. It kills the process once its first shard is founded, which is before its cluster is.
import { Replicas } from "../../dist/node/directory/replicas.js";

const { found } = Replicas.prototype;
Replicas.prototype.found = async function (record, onProgress) {
  await found.call(this, record, onProgress);
  process.kill(process.pid, "SIGKILL");
};
