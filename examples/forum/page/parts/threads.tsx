import { memo } from "react";
import { isPending } from "replenish/client";
import { Link } from "wouter";
import type { RowOf } from "../store.ts";
import { Avatar, pathOf, Time } from "./bits.tsx";

/** The include that a thread needs in a list. */
export const lastPost = { posts: { sort: ["-id"], limit: 1, include: { user: true } } } as const;

type Listed = RowOf<"threads"> & { posts: readonly { user: RowOf<"users"> | null }[] };

const Item = memo(function Item({ thread }: { thread: Listed }) {
  const user = thread.posts[0]?.user;
  return (
    <li>
      <Avatar user={user} />
      <div>
        {thread.id < 0 ? thread.title : <Link href={pathOf("t", thread.slug)}>{thread.title}</Link>}
        <p className="muted">
          {user && `${user.name} · `}
          <Time at={thread.updated_at} />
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
