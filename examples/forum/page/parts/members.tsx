import { reportRefusal } from "../notices.ts";
import { store, useQuery, useRow, useViewer } from "../store.ts";
import { Avatar } from "./bits.tsx";
import { Field, FormError, useSubmit } from "./form.tsx";

export function Members({ category_id }: { category_id: number }) {
  const viewer = useViewer();
  const owner = useRow("category_owners", category_id).row?.owner_id;
  const { rows } = useQuery("members", { where: { category_id }, limit: 1000, include: { user: true } });
  const { onSubmit, error } = useSubmit(({ username = "" }, form) =>
    store.mutate("add_member", { category_id, username }).then(() => form.reset()),
  );
  const remove = (id: number, username: string) =>
    store
      .mutate("remove_member", { category_id, username }, { optimistic: (draft) => draft.remove("members", id) })
      .catch(reportRefusal);

  return (
    <section className="card" aria-label="Members">
      <h2>Members</h2>
      <ul className="list">
        {rows.map(
          ({ id, user }) =>
            user && (
              <li key={id}>
                <Avatar user={user} />
                <div>
                  {user.name} <span className="muted">@{user.username}</span>
                </div>
                {user.id === owner && <span className="tag">Owner</span>}
                {viewer === owner && user.id !== owner && (
                  <button
                    className="quiet"
                    aria-label={`Remove ${user.username}`}
                    onClick={() => void remove(id, user.username)}
                  >
                    Remove
                  </button>
                )}
              </li>
            ),
        )}
      </ul>
      {viewer === owner && (
        <form onSubmit={onSubmit}>
          <Field label="Username" name="username" required autoComplete="off" error={error} />
          <FormError error={error} fields={["username"]} />
          <button>Add member</button>
        </form>
      )}
    </section>
  );
}
