// From a Stack Exchange dump's rows to the forum's. Only ids and names are kept in memory.
import type { EntityManager } from "typeorm";
import { Category, Post, Thread, User } from "../data/entities.ts";
import { slugOf, usernameOf } from "../data/names.ts";
import { Batch } from "./batch.ts";
import { SiteGuess } from "./site.ts";
import type { XmlRow } from "./xml.ts";

const QUESTION = 1;
const ANSWER = 2;
/** Where the credit leads when the site is not known. */
const ARCHIVE = "https://archive.org/details/stackexchange";

interface Dump {
  folder: string;
  site?: string;
  users(): AsyncIterable<XmlRow>;
  posts(): AsyncIterable<XmlRow>;
}

/** Gives each stem as it is the first time, and then with a number. */
function distinctNames() {
  const uses = new Map<string, number>();
  return (stem: string) => {
    let name = stem;
    while (uses.has(name)) name = `${stem}-${uses.set(stem, uses.get(stem)! + 1).get(stem)}`;
    uses.set(name, 1);
    return name;
  };
}

function times(row: XmlRow, changed: string) {
  const inserted_at = row.time("CreationDate");
  return { inserted_at, updated_at: row.fields[changed] ? row.time(changed) : inserted_at };
}

async function loadUsers(users: Batch<User>, dump: Dump) {
  const ids = new Map<string, number>();
  const username = distinctNames();
  async function add(key: string, name: string, inserted_at: Date) {
    const id = ids.set(key, ids.size + 1).size;
    await users.add({ id, username: username(usernameOf(name)), name, inserted_at, updated_at: inserted_at });
    return id;
  }
  for await (const row of dump.users()) {
    const id = row.integer("Id");
    if (ids.has(`#${id}`)) throw row.mistake(`the Id ${id} is used twice`);
    await add(
      `#${id}`,
      row.fields.DisplayName || `user${id}`,
      row.fields.CreationDate ? row.time("CreationDate") : new Date(),
    );
  }
  /** A deleted account leaves only a name on its posts, or nothing. */
  return async (post: XmlRow) => {
    const id = post.fields.OwnerUserId ? post.integer("OwnerUserId") : undefined;
    const name = post.fields.OwnerDisplayName || (id === undefined ? "Deleted user" : `user${id}`);
    const key = id === undefined ? `name ${name}` : `#${id}`;
    return ids.get(key) ?? add(key, name, post.time("CreationDate"));
  };
}

export async function load(db: EntityManager, dump: Dump) {
  const users = new Batch(db, User);
  const categories = new Batch(db, Category);
  const threads = new Batch(db, Thread, [users, categories]);
  const posts = new Batch(db, Post, [threads]);
  const authorOf = await loadUsers(users, dump);

  const categoryIds = new Map<string, number>();
  const [categorySlug, threadSlug] = [distinctNames(), distinctNames()];
  async function categoryOf(question: XmlRow) {
    const title = /[^<>|\s]+/.exec(question.fields.Tags ?? "")?.[0] ?? "untagged";
    if (!categoryIds.has(title)) {
      const id = categoryIds.set(title, categoryIds.size + 1).size;
      await categories.add({ id, title, slug: categorySlug(slugOf(title)), ...times(question, "CreationDate") });
    }
    return categoryIds.get(title)!;
  }

  // Threads come first, in a pass of their own, because a merged answer can stand before its question.
  const types = new Map<number, number>();
  const guess = new SiteGuess();
  for await (const row of dump.posts()) {
    const [id, type] = [row.integer("Id"), row.integer("PostTypeId")];
    if (types.size === types.set(id, type).size) throw row.mistake(`the Id ${id} is used twice`);
    guess.see(id, row.fields.Title, row.fields.Body ?? "");
    if (type !== QUESTION) continue;
    const title = row.text("Title");
    const about = { category_id: await categoryOf(row), author_id: await authorOf(row) };
    await threads.add({ id, title, slug: threadSlug(slugOf(title)), ...about, ...times(row, "LastActivityDate") });
  }

  const site = dump.site ?? guess.best(dump.folder);
  const orphans: string[] = [];
  for await (const row of dump.posts()) {
    const [id, type] = [row.integer("Id"), row.integer("PostTypeId")];
    if (type !== QUESTION && type !== ANSWER) continue;
    const thread_id = type === QUESTION ? id : row.integer("ParentId");
    if (types.get(thread_id) !== QUESTION) {
      orphans.push(row.place);
      continue;
    }
    await posts.add({
      id,
      thread_id,
      user_id: await authorOf(row),
      body: row.text("Body"),
      format: "html",
      source_url: site ? `${site}/${type === QUESTION ? "q" : "a"}/${id}` : ARCHIVE,
      license: row.fields.ContentLicense ?? null,
      ...times(row, "LastEditDate"),
    });
  }

  for (const batch of [users, categories, threads, posts]) await batch.finish();
  return {
    users: users.count,
    categories: categories.count,
    threads: threads.count,
    posts: posts.count,
    site,
    orphans,
  };
}
