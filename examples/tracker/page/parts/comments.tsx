import { useState } from "react";
import { isPending } from "replenish/client";
import { account, useQuery } from "../store.ts";
import { addComment, deleteComment } from "../writes.ts";
import { Avatar, Time, Waiting } from "./bits.tsx";

export function Comments({ issue_id }: { issue_id: string }) {
  const [text, setText] = useState("");
  const { rows, complete, error } = useQuery(
    "comments",
    { where: { issue_id }, sort: ["-created_at"], limit: 1000, include: { author: true } },
    { local: true },
  );
  return (
    <section className="comments" aria-label="Comments">
      <h2>Comments</h2>
      <ul>
        {rows.toReversed().map((comment) => (
          <li key={comment.id} aria-busy={isPending(comment)}>
            <Avatar user={comment.author} />
            <header>
              <strong>{comment.author?.name}</strong>
              {isPending(comment) ? <span>Not sent yet</span> : <Time at={comment.created_at} />}
              {comment.author_id === account?.id && (
                <button aria-label="Delete comment" onClick={() => deleteComment(comment.id)}>
                  Delete
                </button>
              )}
            </header>
            <p>{comment.body}</p>
          </li>
        ))}
      </ul>
      {rows.length === 0 && (complete ? <p className="note">No comments yet</p> : <Waiting error={error} />)}
      <form
        onSubmit={(event) => {
          event.preventDefault();
          addComment(issue_id, text.trim());
          setText("");
        }}
      >
        <textarea
          aria-label="Your comment"
          placeholder="Write a comment"
          rows={3}
          maxLength={10_000}
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        <button className="primary" disabled={!text.trim()}>
          Comment
        </button>
      </form>
    </section>
  );
}
