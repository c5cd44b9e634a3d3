// bystander-process.js PORT DATABASE: a viewer of one issue's comments, to which plain SQL adds fifty a second.
// It is a process of its own, so that the delays are the server's and not those of a busy load.
import { deepStrictEqual, ok } from "node:assert";
import { openSql } from "../data/sql.ts";
import { FIRST_WRITE_TIME } from "../data/tracker.ts";
import { Socket } from "./socket.ts";
import { atRate, eventually, now } from "./time.ts";
import { openedBy, queries, Stored } from "./tracker-queries.ts";
import { Viewer } from "./viewer.ts";

process.on("disconnect", () => process.exit());
const socket = new Socket(Number(process.argv[2]), "1", (error) => {
  throw error;
});
await socket.connected;
const viewer = await Viewer.join(socket);
const sql = await openSql(process.argv[3]!);
const { issue } = openedBy(1);
const watch = await viewer.watch(queries.comments(issue));

/** By stamp. */
const sent = new Map<unknown, number>();
const delays: number[] = [];
viewer.onRow = ({ created_at }) => {
  if (sent.has(created_at)) delays.push(now() - sent.get(created_at)!);
};

function addComment() {
  const stamp = FIRST_WRITE_TIME + sent.size;
  sent.set(stamp, now());
  return sql.write(
    `INSERT INTO comments (issue_id, author_id, body, created_at) VALUES (${issue}, 1, 'Hello', ${stamp})`,
  );
}

let stopped = false;
const writing = atRate(50, () => !stopped, addComment);
process.once("message", () => (stopped = true));
await eventually(() => ok(delays.length >= 10, "the bystander gets no deltas"));
const warmUp = delays.length;
process.send!("ready");

await writing;
await eventually(() => deepStrictEqual(delays.length, sent.size, "the bystander did not get every comment once"));
deepStrictEqual(viewer.page(watch), await new Stored(sql).comments(issue));
process.send!(delays.slice(warmUp));
