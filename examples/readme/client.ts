import { connect } from "replenish/client";
import type { app } from "./app.ts";

const store = connect<typeof app>(`http://127.0.0.1:${process.env.PORT ?? 4000}`);
const { id } = await store.mutate("create_thread", { title: "Hello", body: "First post" });

await store.fetch({ threads: [id] });
console.log(store.get("threads", id)?.title);

// Prints now, and again whenever anything changes these posts.
store.watch("posts", { where: { thread_id: id } }).subscribe(({ rows }) => console.log(rows.map((post) => post.body)));
