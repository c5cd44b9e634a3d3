// What the forum's test and the script that writes its fixture both do.
import type { Store } from "replenish/client";
import { firstValueFrom } from "rxjs";

export const PASSWORD = "a fixture's password";

const RESOURCES = [
  "users",
  "categories",
  "threads",
  "posts",
  "memberships",
  "members",
  "category_owners",
  "thread_authors",
  "subscriptions",
  "notifications",
  "settings",
];

export async function callApi(url: string, method: string, path: string, body?: object) {
  const response = await fetch(`${url}/api/${path}`, { method, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${await response.text()}`);
  return (await response.json()) as any;
}

/** Every row that a store's user may read, without the fields that are rendered and not stored. */
export async function readableRows(store: Store) {
  const rows: Record<string, object[]> = {};
  for (const resource of RESOURCES) {
    const page = await firstValueFrom(store.watch(resource, { sort: ["id"], limit: 1000 }));
    rows[resource] = page.rows.map(({ body_html, avatar_url, ...stored }: any) => stored);
  }
  return rows;
}
