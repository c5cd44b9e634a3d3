import { useState } from "react";
import { Link, useLocation } from "wouter";
import { Heading, pathOf } from "../parts/bits.tsx";
import { Field, FormError, useSubmit } from "../parts/form.tsx";
import { Pager, usePage } from "../parts/pager.tsx";
import { Empty, Missing } from "../parts/states.tsx";
import { forList, Threads } from "../parts/threads.tsx";
import { store, useQuery, useViewer } from "../store.ts";

function NewCategory({ onCancel }: { onCancel: () => void }) {
  const [, navigate] = useLocation();
  const { onSubmit, error, busy } = useSubmit(async (fields, form) => {
    const { id } = await store.mutate("create_category", { title: fields.title!, private: fields.private === "on" });
    if (form.isConnected) navigate(`/c/${id}`);
  });
  return (
    <form className="card" onSubmit={onSubmit}>
      <Field label="Title" name="title" required autoFocus error={error} />
      <label className="check">
        <input type="checkbox" name="private" /> Private: only members can read it
      </label>
      <FormError error={error} fields={["title"]} />
      <div className="row">
        <button className="primary" aria-busy={busy}>
          Create category
        </button>
        <button type="button" onClick={onCancel}>
          Cancel
        </button>
      </div>
    </form>
  );
}

export function Home() {
  const viewer = useViewer();
  const [creating, setCreating] = useState(false);
  const categories = useQuery("categories", {
    page: usePage(),
    per_page: 20,
    include: { threads: { sort: ["-updated_at", "-id"], limit: 4, ...forList } },
  });
  return (
    <>
      <Heading title="Categories" below="Every page here follows the database. Open two windows and watch.">
        <Link href="/search" className="button">
          Search posts
        </Link>
        {viewer != null && !creating && <button onClick={() => setCreating(true)}>New category</button>}
      </Heading>
      {viewer != null && creating && <NewCategory onCancel={() => setCreating(false)} />}
      {categories.loading || categories.error ? (
        <Missing state={categories} what="page" />
      ) : (
        categories.rows.length === 0 && <Empty>No categories here yet.</Empty>
      )}
      <div className="grid">
        {categories.rows.map((category) => (
          <section key={category.id} className="card">
            <h2>
              <Link href={pathOf("c", category.slug)}>{category.title}</Link>
              {category.private && <span className="tag">Private</span>}
            </h2>
            {category.threads.length > 0 ? <Threads threads={category.threads} /> : <Empty>No threads yet.</Empty>}
          </section>
        ))}
      </div>
      <Pager last={categories.max_page} />
    </>
  );
}
