import type { Server as HttpServer } from "node:http";
import pg from "pg";
import { Server } from "socket.io";

/** Socket.IO in front of a plain pool of ten. It checks no rule, and keeps nothing live. */
export function start(server: HttpServer, database: string) {
  const pool = new pg.Pool({ connectionString: database, max: 10 });
  type Reply = (answer?: unknown) => void;

  async function addPoint(id: number, reply: Reply) {
    const client = await pool.connect();
    await client.query("BEGIN");
    const { rows } = await client.query<{ points: number }>("SELECT * FROM issues WHERE id = $1", [id]);
    await client.query("UPDATE issues SET points = $2 WHERE id = $1", [id, rows[0]!.points + 1]);
    await client.query("COMMIT");
    client.release();
    reply();
  }

  async function comments(issue: number, reply: Reply) {
    const { rows } = await pool.query<{ author_id: number }>("SELECT * FROM comments WHERE issue_id = $1 ORDER BY id", [
      issue,
    ]);
    const authors = await pool.query<{ id: number }>("SELECT * FROM users WHERE id = ANY($1)", [
      rows.map((row) => row.author_id),
    ]);
    reply(rows.map((row) => ({ ...row, author: authors.rows.find(({ id }) => id === row.author_id) })));
  }

  new Server(server).on("connection", (socket) => socket.on("addPoint", addPoint).on("comments", comments));
}
