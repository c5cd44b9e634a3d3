import { createRoot } from "react-dom/client";
import { connect } from "replenish/client";
import { createHooks, StoreProvider } from "replenish/react";
import type { app } from "../app.ts";

const secret = localStorage.getItem("todos.secret") ?? crypto.randomUUID();
localStorage.setItem("todos.secret", secret);

const store = connect<typeof app>(location.origin, { token: secret });
const { useMutation, useQuery } = createHooks<typeof app>();

function List({ list_id, title }: { list_id: number; title: string }) {
  const tasks = useQuery("tasks", { where: { list_id }, limit: 1000 });
  const left = useQuery("tasks", { where: { list_id, done: false }, per_page: 1 }).total_count;
  const add = useMutation("add_task", { optimistic: (draft, task) => draft.put("tasks", { ...task, done: false }) });
  const tick = useMutation("tick", { optimistic: (draft, change) => draft.patch("tasks", change) });

  return (
    <section aria-label={title}>
      <h2>
        {title} <small>{left} left</small>
      </h2>
      {tasks.rows.map(({ id, text, done }) => (
        <label key={id}>
          <input
            type="checkbox"
            checked={done}
            disabled={id < 0}
            onChange={() => void tick.mutate({ id, done: !done })}
          />{" "}
          {text}
        </label>
      ))}
      <form action={(form) => void add.mutate({ list_id, text: form.get("text") as string })}>
        <input name="text" aria-label="New task" placeholder="Add a task" required maxLength={200} />
      </form>
      <p role="alert">{(add.error ?? tick.error)?.message}</p>
    </section>
  );
}

function Lists() {
  const lists = useQuery("lists", { limit: 100 });
  const { mutate } = useMutation("create_list");
  return (
    <>
      <h1>Todos</h1>
      <button onClick={() => void mutate({ private: false })}>New public list</button>
      <button onClick={() => void mutate({ private: true })}>New private list</button>
      {lists.rows.map((list) => (
        <List key={list.id} list_id={list.id} title={list.private ? `${list.name} (private)` : list.name} />
      ))}
    </>
  );
}

createRoot(document.querySelector("main")!).render(
  <StoreProvider store={store}>
    <Lists />
  </StoreProvider>,
);
