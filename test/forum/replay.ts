// Replays a range of a dump's edits by plain SQL, knowing nothing of Replenish: replay.ts DATABASE HISTORY FROM TO
import { readRows } from "../../examples/forum/import/xml.ts";
import { openSql } from "../support/sql.ts";

const [database, history, from, to] = process.argv.slice(2) as string[];
const sql = await openSql(database!);
const posts = new Set((await sql`SELECT id FROM posts`).map(({ id }) => id));
let seen = 0;
for await (const row of readRows(history!, "posthistory", { progress() {}, cleaned() {} })) {
  const id = row.integer("PostId");
  if (row.integer("PostHistoryTypeId") !== 5 || !posts.has(id) || seen++ < Number(from) || seen > Number(to)) continue;
  await sql`UPDATE posts SET body = ${row.fields.Text ?? ""} WHERE id = ${id}`;
  console.log(id);
}
await sql.close();
