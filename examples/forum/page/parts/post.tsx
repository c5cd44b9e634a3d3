import { memo, useEffect, useRef, useState, type ReactNode } from "react";
import { isPending, type ReplenishError } from "replenish/client";
import { Link } from "wouter";
import { markdown } from "../../markdown.ts";
import { reportRefusal } from "../notices.ts";
import { store, useViewer, type RowOf } from "../store.ts";
import { Avatar, pathOf, Time } from "./bits.tsx";
import { Composer } from "./composer.tsx";

type PostRow = RowOf<"posts"> & { user: RowOf<"users"> | null };

const edit = (id: number, body: string) =>
  store.mutate(
    "edit_post",
    { id, body },
    { optimistic: (draft) => draft.patch("posts", { id, body, body_html: markdown.render(body) }) },
  );

function remove(id: number) {
  if (confirm("Delete this post?"))
    store.mutate("delete_post", { id }, { optimistic: (draft) => draft.remove("posts", id) }).catch(reportRefusal);
}

/** The server has sanitized `body_html` and the embeds. A pending post's HTML is from Markdown that allows none. */
const Body = ({ post }: { post: PostRow }) => (
  <>
    <div className="body" dangerouslySetInnerHTML={{ __html: post.body_html }} />
    {post.oembeds.map(([url, html]) => (
      <div key={url} className="body embed" dangerouslySetInnerHTML={{ __html: html }} />
    ))}
  </>
);

export const Post = memo(function Post({ post, context }: { post: PostRow; context?: ReactNode }) {
  const { id, user } = post;
  const [editing, setEditing] = useState<{ body: string; error?: ReplenishError }>();
  const article = useRef<HTMLElement>(null);
  const linked = location.hash === `#post-${id}`;
  useEffect(() => void (linked && article.current!.scrollIntoView()), [linked]);
  // A post that is not stored yet has no id to be edited by.
  const mine = useViewer() === post.user_id && id > 0;

  async function save({ body }: { body: string }) {
    setEditing(undefined);
    await edit(id, body).catch((error: ReplenishError) =>
      article.current && error.errors?.body ? setEditing({ body, error }) : reportRefusal(error, { body }),
    );
  }

  return (
    <article
      ref={article}
      id={`post-${id}`}
      className={`card post${isPending(post) ? " pending" : ""}${linked ? " linked" : ""}`}
    >
      <header>
        <Avatar user={user} />
        {user && (
          <Link href={pathOf("u", user.username)} className="name">
            {user.name}
          </Link>
        )}
        <span className="muted">
          <Time at={post.inserted_at} />
          {post.updated_at > post.inserted_at && " · edited"} {context}
        </span>
        {isPending(post) && <span className="tag warn">Pending</span>}
        {mine && !editing && (
          <span className="tools">
            <button className="quiet" onClick={() => setEditing({ body: post.body })}>
              Edit
            </button>
            <button className="quiet" onClick={() => remove(id)}>
              Delete
            </button>
          </span>
        )}
      </header>
      {editing ? (
        <Composer
          label="Edit your post"
          action="Save"
          initial={{ body: editing.body }}
          initialError={editing.error}
          send={save}
          onCancel={() => setEditing(undefined)}
        />
      ) : (
        <Body post={post} />
      )}
    </article>
  );
});

/** A post away from its thread, with a link to its place there. */
export const PostWithThread = ({ post }: { post: PostRow & { thread: RowOf<"threads"> | null } }) => (
  <Post
    post={post}
    context={
      post.thread && (
        <>
          in <Link href={`${pathOf("t", post.thread.slug)}#post-${post.id}`}>{post.thread.title}</Link>
        </>
      )
    }
  />
);
