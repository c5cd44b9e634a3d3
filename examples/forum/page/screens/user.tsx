import { Heading, plural, Time } from "../parts/bits.tsx";
import { Pager, usePage } from "../parts/pager.tsx";
import { PostWithThread } from "../parts/post.tsx";
import { Empty, Missing } from "../parts/states.tsx";
import { useQuery, useRow } from "../store.ts";

export function User({ username }: { username: string }) {
  const state = useRow("users", username);
  const user = state.row;
  const page = usePage();
  const posts = useQuery(
    "posts",
    user ? { where: { user_id: user.id }, sort: ["-id"], page, include: { thread: true, user: true } } : null,
  );
  if (!user) return <Missing state={state} what="user" />;
  return (
    <>
      <Heading
        title={user.name}
        below={
          <>
            @{user.username} · joined <Time at={user.inserted_at} />
            {posts.total_count !== undefined && ` · ${plural(posts.total_count, "post")}`}
          </>
        }
      />
      {posts.loading || posts.error ? (
        <Missing state={posts} what="page" />
      ) : (
        posts.rows.length === 0 && <Empty>No posts here yet.</Empty>
      )}
      {posts.rows.map((post) => (
        <PostWithThread key={post.id} post={post} />
      ))}
      <Pager last={posts.max_page} />
    </>
  );
}
