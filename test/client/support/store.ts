import { connect, type ConnectOptions, type Persistence, type Store } from "replenish/client";
import type { ServeOptions } from "replenish/server";
import { filter, firstValueFrom, type Observable } from "rxjs";
import { onTestFinished } from "vitest";
import type { app } from "../../support/app.ts";
import { serveSeeded } from "../../support/server.ts";
import { relayTo } from "./relay.ts";

export type Forum = Store<typeof app>;

export function openStore(url: string, options: ConnectOptions = {}): Forum {
  const socket = { reconnectionDelay: 10, reconnectionDelayMax: 50, ...options.socket };
  const store = connect<typeof app>(url, { ...options, socket });
  onTestFinished(() => store.close());
  return store;
}

/** The seeded test forum, with a relay through which `open` connects stores. */
export async function forum(options?: Partial<ServeOptions>, script?: string) {
  const world = await serveSeeded(options);
  const relay = await relayTo(world.url, script);
  return { world, sql: world.sql, relay, open: (given?: ConnectOptions) => openStore(relay.url, given) };
}

export const reach = (store: Pick<Forum, "status">, status: string) =>
  firstValueFrom(store.status().pipe(filter((each) => each === status)));

export function record<T>(observable: Observable<T>) {
  const seen = {
    values: [] as T[],
    error: undefined as any,
    complete: false,
    last: () => seen.values.at(-1)!,
    stop() {},
  };
  const subscription = observable.subscribe({
    next: (value) => seen.values.push(value),
    error: (error) => (seen.error = error),
    complete: () => (seen.complete = true),
  });
  seen.stop = () => subscription.unsubscribe();
  return seen;
}

export const bodies = (page?: { rows: readonly { body: string }[] }) => page?.rows.map(({ body }) => body);

export function inMemory() {
  const entries = new Map<string, string>();
  const written: string[] = [];
  const persistence: Persistence = {
    load: async (prefix) => [...entries].filter(([key]) => key.startsWith(prefix)),
    async update(decide) {
      const { clear, entries: changes } = decide(entries.get("head"));
      if (clear !== undefined) for (const key of entries.keys()) if (key.startsWith(clear)) entries.delete(key);
      for (const [key, value] of changes) {
        written.push(key);
        if (value === undefined) entries.delete(key);
        else entries.set(key, value);
      }
    },
  };
  return { ...persistence, entries, written, text: () => [...entries].join("\n") };
}

export const post = (store: Forum, body: string, thread_id = 1) =>
  store.mutate(
    "create_post",
    { thread_id, body },
    { optimistic: (draft) => draft.put("posts", { thread_id, body, user_id: 1 }) },
  );

export const edit = (store: Forum, id: number, body: string) =>
  store.mutate("edit_post", { id, body }, { optimistic: (draft) => draft.patch("posts", { id, body }) });

export const range = (count: number, first = 1) => Array.from({ length: count }, (_, i) => first + i);

export const manyPosts = (count: number) =>
  `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
   INSERT INTO posts (body, thread_id) SELECT 'post ' || i, 2 FROM n`;
