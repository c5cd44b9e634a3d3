// relay.js PORT: a process that passes TCP on to that port on loopback, 1 ms late each way.
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";

const DELAY_MS = 1;
/** Timers count whole milliseconds. So the relay sleeps in slices this long, and reads its sockets in between. */
const SLICE_MS = 0.15;

const sleeper = new Int32Array(new SharedArrayBuffer(4));
const queue: { due: number; deliver: () => void }[] = [];

function deliverDue() {
  const wait = queue[0]!.due - performance.now();
  if (wait > 0) Atomics.wait(sleeper, 0, 0, Math.min(wait, SLICE_MS));
  while (queue.length > 0 && queue[0]!.due <= performance.now()) queue.shift()!.deliver();
  if (queue.length > 0) setImmediate(deliverDue);
}

function later(deliver: () => void) {
  if (queue.length === 0) setImmediate(deliverDue);
  queue.push({ due: performance.now() + DELAY_MS, deliver });
}

function pass(from: Socket, to: Socket) {
  from.on("data", (data) => later(() => to.write(data)));
  from.on("close", () => later(() => to.end()));
  from.on("error", () => to.destroy());
}

const server = createServer({ noDelay: true }, (client) => {
  const database = connect({ port: Number(process.argv[2]), host: "127.0.0.1", noDelay: true });
  pass(client, database);
  pass(database, client);
});
await once(server.listen(0, "127.0.0.1"), "listening");
process.on("disconnect", () => process.exit());
process.send!((server.address() as AddressInfo).port);
