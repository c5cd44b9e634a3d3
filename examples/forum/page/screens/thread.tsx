import { useEffect, useRef } from "react";
import { Link, Redirect, useLocation } from "wouter";
import { markdown } from "../../markdown.ts";
import { draftOf, type Text } from "../drafts.ts";
import { reportRefusal } from "../notices.ts";
import { Heading, pathOf, plural } from "../parts/bits.tsx";
import { Composer } from "../parts/composer.tsx";
import { Post } from "../parts/post.tsx";
import { Readers, Typing, useTyping } from "../parts/presence.tsx";
import { Empty, Missing, SignedIn } from "../parts/states.tsx";
import { store, useQuery, useRow, useTopic, useViewer, type RowOf } from "../store.ts";

function Reply({ thread_id }: { thread_id: number }) {
  const user_id = Number(useViewer());
  const typing = useTyping(`threads:${thread_id}`);
  function send({ body }: Text) {
    typing.stop();
    const now = new Date().toISOString();
    const post = {
      thread_id,
      user_id,
      body,
      body_html: markdown.render(body),
      oembeds: [],
      inserted_at: now,
      updated_at: now,
    };
    return store.mutate("create_post", { thread_id, body }, { optimistic: (draft) => draft.put("posts", post) });
  }
  return (
    <section className="card">
      <Composer
        label="Your reply"
        action="Post"
        initial={{ body: "" }}
        draft={draftOf(user_id, `thread ${thread_id}`)}
        send={send}
        onType={typing.touch}
      />
    </section>
  );
}

function Watch({ thread_id, posted }: { thread_id: number; posted: boolean }) {
  const [choice] = useQuery("subscriptions", { where: { thread_id }, limit: 1 }).rows;
  const watching = choice?.watching ?? posted;
  const next = { thread_id, watching: !watching };
  const toggle = () =>
    store.mutate("watch_thread", next, {
      optimistic: (draft) =>
        choice ? draft.patch("subscriptions", { id: choice.id, ...next }) : draft.put("subscriptions", next),
    });
  return (
    <button aria-pressed={watching} onClick={() => void toggle().catch(reportRefusal)}>
      {watching ? "Watching" : "Watch"}
    </button>
  );
}

function Discussion({ thread }: { thread: RowOf<"threads"> }) {
  const { id } = thread;
  const [, navigate] = useLocation();
  const viewer = useViewer();
  const category = useRow("categories", thread.category_id).row;
  const posts = useTopic(`threads:${id}`);
  const author = useRow("thread_authors", id).row?.author_id ?? posts.rows[0]?.user_id;
  const back = category ? pathOf("c", category.slug) : "/";

  function remove() {
    if (!confirm("Delete this thread and all its posts?")) return;
    navigate(back);
    store.mutate("delete_thread", { id }, { optimistic: (draft) => draft.remove("threads", id) }).catch(reportRefusal);
  }

  return (
    <>
      <Heading
        title={thread.title}
        above={
          <>
            <Link href="/">Categories</Link> / <Link href={back}>{category?.title}</Link>
          </>
        }
        below={
          <span className="row">
            {!posts.loading && plural(posts.rows.length, "post")}
            <Readers topic={`threads:${id}`} />
          </span>
        }
      >
        {viewer != null && <Watch thread_id={id} posted={posts.rows.some(({ user_id }) => user_id === viewer)} />}
        {viewer != null && viewer === author && <button onClick={remove}>Delete thread</button>}
      </Heading>
      {posts.loading || posts.error ? (
        <Missing state={posts} what="thread" />
      ) : (
        posts.rows.length === 0 && <Empty>No posts here.</Empty>
      )}
      {posts.rows.map((post) => (
        <Post key={post.id} post={post} />
      ))}
      <Typing topic={`threads:${id}`} />
      <SignedIn to="reply">
        <Reply thread_id={id} />
      </SignedIn>
    </>
  );
}

export function Thread({ slug }: { slug: string }) {
  const state = useRow("threads", slug);
  const viewer = useViewer();
  const shown = useRef<number>(undefined);
  useEffect(() => {
    if (state.row) shown.current = state.row.id;
    else if (!state.loading) draftOf(viewer, `thread ${shown.current}`).rescue("the thread is gone");
  }, [state.row, state.loading, viewer]);
  if (!state.row) return <Missing state={state} what="thread" />;
  return state.row.slug === slug ? (
    <Discussion thread={state.row} />
  ) : (
    <Redirect replace to={pathOf("t", state.row.slug) + location.hash} />
  );
}
