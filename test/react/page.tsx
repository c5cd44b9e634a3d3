import { memo, StrictMode, useState } from "react";
import { createRoot, hydrateRoot } from "react-dom/client";
import { connect, isPending, type Store } from "replenish/client";
import { createHooks, StoreProvider } from "replenish/react";
import type { app } from "../support/app.ts";

const hooks = createHooks<typeof app>();

/** By component, the text of each of its renders. */
const renders: Record<string, string[]> = {};

function show(id: string, text: string) {
  (renders[id] ??= []).push(text);
  return <p id={id}>{text}</p>;
}

function Title({ id, finder }: { id: string; finder: string | null }) {
  const { row, loading } = hooks.useRow("threads", finder);
  return show(id, loading ? "loading" : (row?.title ?? "none"));
}

const Post = memo(({ post }: { post: { id: number; body: string } }) =>
  show(`post${post.id}`, post.body + (isPending(post) ? "?" : "")),
);

function Topic({ id, thread }: { id: string; thread: number }) {
  const { rows, loading, error } = hooks.useTopic(`threads:${thread}`);
  return (
    <>
      {show(id, error?.reason ?? (loading ? "loading" : `${rows.length} posts`))}
      {rows.map((post) => (
        <Post key={post.id} post={post} />
      ))}
    </>
  );
}

function Users() {
  const [page, setPage] = useState(1);
  const { rows, loading, max_page } = hooks.useQuery("users", { per_page: 2, page });
  return (
    <>
      {show("users", loading ? "loading" : `${rows.map(({ name }) => name).join()} of ${max_page}`)}
      <button onClick={() => setPage(2)}>next</button>
    </>
  );
}

function Editor() {
  const { mutate, pending, errors } = hooks.useMutation("edit_post", {
    optimistic: (draft, input) => draft.patch("posts", input),
  });
  const { here, setState } = hooks.usePresence("threads:1");
  return (
    <>
      {show("editor", pending ? "saving" : Object.keys(errors).join() || "idle")}
      {show("here", JSON.stringify(here))}
      <button onClick={() => void mutate({ id: 1, body: "edited" })}>edit</button>
      <button onClick={() => void mutate({ id: 1, body: "" })}>blank</button>
      <button onClick={() => setState({ typing: true })}>type</button>
    </>
  );
}

/** Mounted on its own, as `mount({lists: true})`. */
function Lists() {
  const [thread_id, setThread] = useState(1);
  const where = { thread_id };
  const text = ({ rows, loading }: { rows: readonly { body: string }[]; loading: boolean }) =>
    rows.map(({ body }) => body).join() + (loading ? "..." : "");
  const previous = hooks.useQuery("posts", { where }, { keepPrevious: true });
  const local = hooks.useQuery("posts", { where, sort: ["-id"] }, { local: true, keepPrevious: true });
  const feed = hooks.useScroll("posts", { limit: 2, where: { thread_id: { lt: 3 } } });
  const { groups } = hooks.useTotals("posts", { where, aggregate: { n: { count: true } } }, { keepPrevious: true });
  return (
    <>
      {show("previous", text(previous))}
      {show("local", text(local) + (local.complete ? "" : "?"))}
      {show("feed", text(feed) + (feed.hasMore ? "+" : ""))}
      {show("count", String(groups[0]?.n))}
      <button onClick={() => setThread(thread_id + 1)}>next</button>
      <button onClick={feed.more}>more</button>
    </>
  );
}

const Banner = () => show("banner", `${hooks.useStatus()} ${hooks.useViewer()} ${hooks.usePending().length}`);

export const App = ({ store }: { store: Store<typeof app> }) => (
  <StoreProvider store={store}>
    <Banner />
    <Title id="first" finder="first" />
    <Title id="secret" finder="secret" />
    <Title id="skipped" finder={null} />
    <Topic id="open" thread={1} />
    <Topic id="closed" thread={3} />
    <Users />
    <Editor />
  </StoreProvider>
);

function mount({ strict = false, html = "", lists = false }) {
  const store = connect<typeof app>(location.origin, { token: "user:1", socket: { reconnectionDelayMax: 100 } });
  const page = lists ? (
    <StoreProvider store={store}>
      <Lists />
    </StoreProvider>
  ) : (
    <App store={store} />
  );
  const element = strict ? <StrictMode>{page}</StrictMode> : page;
  const container = document.querySelector("#root")!;
  container.innerHTML = html;
  const root = html ? hydrateRoot(container, element) : createRoot(container);
  if (!html) root.render(element);
  Object.assign(globalThis, { store, root, renders });
}

Object.assign(globalThis, { mount });
