import type { FormEvent } from "react";
import { Link, useSearchParams } from "wouter";
import { Heading, plural } from "../parts/bits.tsx";
import { Pager, usePage } from "../parts/pager.tsx";
import { PostWithThread } from "../parts/post.tsx";
import { Empty, Missing } from "../parts/states.tsx";
import { useQuery } from "../store.ts";

function Results({ search }: { search: string }) {
  const posts = useQuery("posts", { search, sort: ["-id"], page: usePage(), include: { thread: true, user: true } });
  if (posts.loading || posts.error) return <Missing state={posts} what="page" />;
  if (!posts.total_count) return <Empty>No post has all of those words.</Empty>;
  return (
    <>
      <output className="muted">{plural(posts.total_count, "post")}, newest first</output>
      {posts.rows.map((post) => (
        <PostWithThread key={post.id} post={post} />
      ))}
      <Pager last={posts.max_page} />
    </>
  );
}

export function Search() {
  const [params, setParams] = useSearchParams();
  const search = params.get("q")?.trim() ?? "";
  // The index finds whole words, so a search waits until they are typed.
  function onSubmit(event: FormEvent<HTMLFormElement>) {
    event.preventDefault();
    setParams({ q: new FormData(event.currentTarget).get("q") as string });
  }
  return (
    <>
      <Heading title="Search posts" above={<Link href="/">Categories</Link>} />
      <form className="row filters" onSubmit={onSubmit}>
        <input
          key={search}
          type="search"
          name="q"
          aria-label="Words"
          placeholder="Words to find"
          maxLength={100}
          defaultValue={search}
          autoFocus
        />
        <button className="primary">Search</button>
      </form>
      {search && <Results search={search} />}
    </>
  );
}
