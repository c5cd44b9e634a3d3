import { memo } from "react";
import { isPending } from "replenish/client";
import { Link } from "wouter";
import type { RowOf } from "../store.ts";
import { Avatar, pathOf, plural, Time } from "./bits.tsx";

/** What a query must ask for to list threads: each one's last post, and how many it has. */
export const forList = {
  include: { posts: { sort: ["-id"], limit: 1, include: { user: true } } },
  aggregate: { post_count: { count: "posts" } },
} as const;

type Listed = RowOf<"threads"> & { post_count: number; posts: readonly { user: RowOf<"users"> | null }[] };

const Item = memo(function Item({ thread }: { thread: Listed }) {
  const user = thread.posts[0]?.user;
  // The first post opens the thread, and is no reply.
  const replies = thread.post_count > 1 ? thread.post_count - 1 : 0;
  return (
    <li>
      <Avatar user={user} />
      <div>
        {thread.id < 0 ? thread.title : <Link href={pathOf("t", thread.slug)}>{thread.title}</Link>}
        <p className="muted">
          {user && `${user.name} · `}
          <Time at={thread.updated_at} /> · <span className="replies">{plural(replies, "reply", "replies")}</span>
        </p>
      </div>
      {isPending(thread) && <span className="tag warn">Pending</span>}
    </li>
  );
});

export const Threads = ({ threads }: { threads: readonly Listed[] }) => (
  <ul className="list">
    {threads.map((thread) => (
      <Item key={thread.id} thread={thread} />
    ))}
  </ul>
);
