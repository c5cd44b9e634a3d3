import { useRef, useState } from "react";
import { Link, Redirect, useLocation, useSearchParams } from "wouter";
import { draftOf, type Text } from "../drafts.ts";
import { Heading, pathOf, plural } from "../parts/bits.tsx";
import { Composer } from "../parts/composer.tsx";
import { Members } from "../parts/members.tsx";
import { Pager, usePage } from "../parts/pager.tsx";
import { Empty, Missing, SignedIn } from "../parts/states.tsx";
import { forList, Threads } from "../parts/threads.tsx";
import { store, useQuery, useRow, useViewer } from "../store.ts";

const SORTS = [
  { name: "active", label: "Recently active", sort: ["-updated_at", "-id"] },
  { name: "replies", label: "Most replies", sort: ["-post_count", "-id"] },
  { name: "new", label: "Newest", sort: ["-id"] },
  { name: "old", label: "Oldest", sort: ["id"] },
  { name: "title", label: "By title", sort: ["title"] },
] as const;

function ThreadList({ category_id }: { category_id: number }) {
  const [params, setParams] = useSearchParams();
  const search = params.get("q") ?? "";
  const order = SORTS.find(({ name }) => name === params.get("sort")) ?? SORTS[0];
  const current = useQuery("threads", {
    where: { category_id },
    search: search.trim() || undefined,
    sort: order.sort,
    page: usePage(),
    per_page: 15,
    ...forList,
  });
  // The last list stays until the next has come, so that typing does not make it blink.
  const [previous, setPrevious] = useState(current);
  if (!current.loading && current.rows !== previous.rows) setPrevious(current);
  const threads = current.loading ? previous : current;
  const choose = (q: string, sort: string) => setParams({ ...(q && { q }), sort }, { replace: true });

  return (
    <>
      <section className="card" aria-label="Threads" aria-busy={current.loading}>
        <div className="row filters">
          <input
            type="search"
            aria-label="Search threads"
            placeholder="Search threads"
            maxLength={100}
            value={search}
            onChange={({ target }) => choose(target.value, order.name)}
          />
          <select aria-label="Sort" value={order.name} onChange={({ target }) => choose(search, target.value)}>
            {SORTS.map(({ name, label }) => (
              <option key={name} value={name}>
                {label}
              </option>
            ))}
          </select>
          <output className="muted">
            {threads.total_count !== undefined && plural(threads.total_count, "thread")}
          </output>
        </div>
        {threads.loading || threads.error ? (
          <Missing state={threads} what="page" />
        ) : (
          threads.rows.length === 0 && (
            <Empty>
              {threads.total_count
                ? "There is no such page."
                : search
                  ? "No thread matches that."
                  : "No threads here yet."}
            </Empty>
          )
        )}
        <Threads threads={threads.rows} />
      </section>
      <Pager last={threads.max_page} />
    </>
  );
}

function NewThread({ category_id, onCancel }: { category_id: number; onCancel: () => void }) {
  const [, navigate] = useLocation();
  const section = useRef<HTMLElement>(null);
  const draft = draftOf(useViewer(), `category ${category_id}`);
  async function send({ title = "", body }: Text) {
    const thread = { category_id, title, slug: "", updated_at: new Date().toISOString() };
    const { id } = await store.mutate(
      "create_thread",
      { category_id, title, body },
      { optimistic: (draft) => draft.put("threads", thread) },
    );
    if (section.current && !draft.read()) navigate(`/t/${id}`);
  }
  return (
    <section ref={section} className="card">
      <Composer
        label="First post"
        action="Start thread"
        initial={{ title: "", body: "" }}
        draft={draft}
        send={send}
        onCancel={onCancel}
      />
    </section>
  );
}

export function Category({ slug }: { slug: string }) {
  const state = useRow("categories", slug);
  const [writing, setWriting] = useState(false);
  const category = state.row;
  if (!category) return <Missing state={state} what="category" />;
  if (category.slug !== slug) return <Redirect replace to={pathOf("c", category.slug)} />;
  return (
    <>
      <Heading
        title={category.title}
        above={<Link href="/">Categories</Link>}
        below={category.private && "Private: only its members can read it."}
      >
        {!writing && (
          <button className="primary" onClick={() => setWriting(true)}>
            New thread
          </button>
        )}
      </Heading>
      {writing && (
        <SignedIn to="start a thread">
          <NewThread category_id={category.id} onCancel={() => setWriting(false)} />
        </SignedIn>
      )}
      <ThreadList category_id={category.id} />
      {category.private && <Members category_id={category.id} />}
    </>
  );
}
