import { Link } from "wouter";
import { reportRefusal } from "../notices.ts";
import { Avatar, Heading, pathOf, Time } from "../parts/bits.tsx";
import { Pager, usePage } from "../parts/pager.tsx";
import { Empty, Missing, SignedIn } from "../parts/states.tsx";
import { store, useQuery, useViewer } from "../store.ts";

function Inbox() {
  const list = useQuery("notifications", {
    where: { user_id: Number(useViewer()) },
    sort: ["-id"],
    page: usePage(),
    per_page: 20,
    include: { post: { include: { user: true, thread: true } } },
  });
  const unseen = list.rows.filter(({ seen }) => !seen);
  const see = () =>
    store.mutate(
      "see_notifications",
      { up_to: unseen[0]!.id },
      {
        optimistic: (draft) => unseen.forEach(({ id }) => draft.patch("notifications", { id, seen: true })),
      },
    );
  return (
    <>
      <Heading title="Inbox" below="New posts in the threads that you watch or have posted in.">
        {unseen.length > 0 && <button onClick={() => void see().catch(reportRefusal)}>Mark as seen</button>}
      </Heading>
      <section className="card">
        {list.loading || list.error ? (
          <Missing state={list} what="page" />
        ) : (
          list.rows.length === 0 && <Empty>Nothing yet.</Empty>
        )}
        <ul className="list">
          {list.rows.map(
            ({ id, seen, inserted_at, post }) =>
              post?.thread && (
                <li key={id}>
                  <Avatar user={post.user} />
                  <div>
                    <Link href={`${pathOf("t", post.thread.slug)}#post-${post.id}`}>
                      {post.user?.name} posted in {post.thread.title}
                    </Link>
                    <p className="muted excerpt">
                      <Time at={inserted_at} /> · {post.body.slice(0, 200)}
                    </p>
                  </div>
                  {!seen && <span className="tag">New</span>}
                </li>
              ),
          )}
        </ul>
      </section>
      <Pager last={list.max_page} />
    </>
  );
}

export const Notifications = () => (
  <SignedIn to="see your inbox">
    <Inbox />
  </SignedIn>
);
