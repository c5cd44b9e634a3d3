// What the tests and the script that writes the fixtures both do with a client.
import type { Persistence, Store } from "replenish/client";
import { filter, firstValueFrom, timeout, type Observable } from "rxjs";

export const QUICK_RECONNECT = { reconnectionDelay: 10, reconnectionDelayMax: 50 };

export const until = <T>(values: Observable<T>, test: (value: T) => boolean) =>
  firstValueFrom(values.pipe(filter(test), timeout(15_000)));

export const reach = (store: Store, status: string) => until(store.status(), (each) => each === status);

/** Subscribes, and gives a function for the latest value. It throws if the Observable has failed. */
export function latest<T>(values: Observable<T>) {
  let read = (): T | undefined => undefined;
  values.subscribe({
    next: (value) => (read = () => value),
    error(error) {
      read = () => {
        throw error;
      };
    },
  });
  return () => read();
}

/** A page that shows thread 1's posts, and the first two threads with the newest post of each. */
export function openPage(store: Store) {
  const posts = latest<any>(store.topic("threads:1"));
  const threads = latest<any>(
    store.watch("threads", {
      sort: ["id"],
      per_page: 2,
      include: { posts: { sort: ["-id"], limit: 1, include: { user: true } } },
    }),
  );
  return () => ({
    posts: posts()?.rows.map((post) => `${post.user?.name}: ${post.body}`),
    threads: threads()?.rows.map((thread) => `${thread.title}: ${thread.posts[0]?.body}`),
    threadCount: threads()?.total_count,
  });
}

export const post = (store: Store, body: string, user_id = 1) =>
  store.mutate(
    "create_post",
    { thread_id: 1, body },
    { optimistic: (draft) => draft.put("posts", { thread_id: 1, body, user_id }) },
  );

export function savedInMemory(initial: Record<string, string> = {}) {
  const entries = new Map(Object.entries(initial));
  const persistence: Persistence = {
    load: async (prefix) => [...entries].filter(([key]) => key.startsWith(prefix)),
    async update(decide) {
      const { clear, entries: changes } = decide(entries.get("head"));
      for (const key of entries.keys()) if (clear !== undefined && key.startsWith(clear)) entries.delete(key);
      for (const [key, value] of changes) {
        if (value === undefined) entries.delete(key);
        else entries.set(key, value);
      }
    },
  };
  return { ...persistence, entries };
}
