import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { importDump } from "../../examples/forum/import/index.ts";
import { connectSql, dialect, newDatabase, temporaryFolder } from "../support/database.ts";
import { openForum } from "./support.ts";

const at = 'CreationDate="2020-01-02T03:04:05.678"';
const USERS = `<users>
<row Id="-1" DisplayName="Editor" ${at} />
<row Id="7" DisplayName="Editor" ${at} />
<row Id="8" DisplayName="42" ${at} />
</users>`;
const POSTS = `<posts>
<row Id="3" PostTypeId="2" ParentId="10" ${at} OwnerDisplayName="Gone" Body="Merged &lt;a href='/tags'&gt;t&lt;/a&gt;&lt;img src='http://i.example/a'&gt;" />
<row Id="10" PostTypeId="1" ${at} OwnerUserId="7" Title="Café €" Tags="&lt;bug&gt;&lt;b&gt;" ContentLicense="CC BY-SA 4.0" Body="&lt;p&gt;a&#xA; b&lt;/p&gt;" />
<row Id="11" PostTypeId="1" ${at} OwnerUserId="8" Title="Café" Tags="|bug|c|" Body="" />
<row Id="12" PostTypeId="1" ${at} Title="2020" Body="No owner" />
<row Id="13" PostTypeId="4" ${at} Body="A wiki page" />
<row Id="14" PostTypeId="2" ParentId="99" ${at} Body="No question" />
</posts>`;

function dump(posts: string | Buffer = POSTS) {
  const folder = temporaryFolder();
  writeFileSync(join(folder, "Posts.xml"), posts);
  writeFileSync(join(folder, "Users.xml"), USERS);
  return folder;
}

test("a dump keeps its ids, dates, bodies and authors, credits its source, and can be written on", async () => {
  const [database, folder] = [await newDatabase(), dump()];
  const stored = await importDump(folder, { database, site: "https://site.example" });
  expect(stored).toMatchObject({ threads: 3, posts: 4, categories: 2, orphans: [`${folder}/Posts.xml:7`] });

  const { sql, signUp } = await openForum({ database, demo: true });
  const writer = await signUp("writer");
  const { threads, posts } = await writer.fetch({ threads: [10, 11, 12], posts: [10, 3] });
  expect(threads.map(({ slug, category_id }) => [slug, category_id])).toEqual([
    ["café", 1],
    ["café-2", 1],
    ["no-2020", 2],
  ]);
  expect(posts).toMatchObject([{ body: "<p>a\n b</p>", inserted_at: "2020-01-02T03:04:05.678Z" }, { thread_id: 10 }]);
  expect(posts[0].body_html).toMatch(/href="https:\/\/site.example\/q\/10".*by-sa\/4.0/);
  expect(posts[1].body_html).toMatch(/href="https:\/\/site.example\/tags".*src="https:\/\/i.example\/a"/);
  const authors = await sql`SELECT username, name FROM posts JOIN users ON users.id = user_id ORDER BY posts.id`;
  expect(authors.map(({ username, name }) => `${username} ${name}`)).toEqual([
    "gone Gone",
    "editor-2 Editor",
    "user42 42",
    "deleted-user Deleted user",
  ]);
  expect(await writer.mutate("create_thread", { category_id: 1, title: "New", body: "x" })).toEqual({ id: 13 });

  const log = () => sql`SELECT count(*) FROM _replenish_changes`;
  const before = await log();
  expect(await importDump(folder, { database })).toBeUndefined();
  await expect(importDump(dump(POSTS.replace("Merged", "Other")), { database })).rejects.toThrow(
    "pass a new --database",
  );
  expect(await log()).toEqual(before);
});

const declared = (encoding: string) => `<?xml version="1.0" encoding="${encoding}"?>${POSTS}`;

test.each([
  ["UTF-8 with a mark and CRLF", Buffer.from(`\uFEFF${POSTS.replaceAll("\n", "\r\n")}`)],
  ["UTF-16 LE with a mark", Buffer.from(`\uFEFF${declared("utf-8")}`, "utf16le")],
  ["UTF-16 BE with none", Buffer.from(declared("utf-16"), "utf16le").swap16()],
  ["Windows-1252", Buffer.from(declared("windows-1252").replace("€", "\x80"), "latin1")],
])("%s is read", async (_, bytes) => {
  const database = await newDatabase();
  await importDump(dump(bytes), { database });
  expect(await (await connectSql(database))`SELECT title FROM threads WHERE id = 10`).toEqual([{ title: "Café €" }]);
});

async function importedBody(posts: string | Buffer) {
  const [database, folder] = [await newDatabase(), dump(posts)];
  const stored = await importDump(folder, { database });
  const [post] = await (await connectSql(database))`SELECT body FROM posts WHERE id = 12`;
  return { body: post!.body, cleaned: stored!.cleaned.map((place) => place.slice(folder.length + 1)) };
}

const withBody = (body: string) => POSTS.replace("No owner", body);

test.each([
  ["a reference to a control character", withBody("a&#x0E;b")],
  ["other references that XML forbids", withBody("a&#0;&#x1b;&#0000008;&#xFFFE;&#65535;&#x110000;b")],
  ["raw control characters", withBody("a\0\x0b\x0e\x1f\uFFFFb")],
  ["references to half a character", withBody("&#xDE00;a&#xD83D;b&#55357;")],
  ["half a character in UTF-16 LE", Buffer.from(withBody("\uDE00a\uD83Db"), "utf16le")],
  ["half a character in UTF-16 BE", Buffer.from(withBody("\uDE00a\uD83Db"), "utf16le").swap16()],
])("a body is imported without %s, and its line is listed", async (_, posts) => {
  expect(await importedBody(posts)).toEqual({ body: "ab", cleaned: ["Posts.xml:5"] });
});

test("a character written as two references is kept, as is text that only looks like a reference", async () => {
  expect(await importedBody(withBody("&#xD83D;&#xDE00;&#55357;&#56832;&#x1F600;&amp;#x0E;&#x9;&#x85;"))).toEqual({
    body: "😀😀😀&#x0E;\t\x85",
    cleaned: [],
  });
});

test.each(["utf8", "utf16le"] as const)("in %s, a file may be read in pieces that end anywhere", async (encoding) => {
  // Files are read 64 KiB at a time. The length of this text is odd, so the pieces end at each of its places.
  const text = "&#xD83D;&#xDE00;&#x0E;😀a";
  const { body } = await importedBody(Buffer.from(withBody(text.repeat(2 ** 16)), encoding));
  expect(body === "😀😀a".repeat(2 ** 16)).toBe(true);
});

test.each([
  [POSTS.slice(0, -20), /Posts.xml:7:\d+: unclosed/],
  [POSTS.replace('Id="12"', 'Id="x"'), "Posts.xml:5: Id is not an integer"],
  [POSTS.replace('Id="12"', 'Id="10"'), "Posts.xml:5: the Id 10 is used twice"],
  [POSTS.replace(' Body="No owner"', ""), "Posts.xml:5: the row has no Body"],
  [POSTS.replace("01-02", "02-31"), "Posts.xml:2: CreationDate is not a time"],
  [Buffer.from(POSTS, "latin1"), "Posts.xml:3: this is not utf-8"],
  [USERS, "expected <posts>"],
  ["", "Posts.xml:1"],
])("a broken file names its line, and stores nothing (%#)", async (posts, message) => {
  const database = await newDatabase();
  await expect(importDump(dump(posts), { database })).rejects.toThrow(message);
  if (dialect === "sqlite") expect(existsSync(database)).toBe(false);
  else await expect((await connectSql(database))`SELECT 1 FROM users`).rejects.toThrow("does not exist");
});
