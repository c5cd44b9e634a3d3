// The history in the forum's fixture. forum.db.test.ts goes on from its end.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Release } from "../releases.ts";
import { folderOf, libraryOf, root } from "../support/build.ts";
import { callApi, PASSWORD, readableRows } from "../support/forum.ts";

/** The release's `npm start`. It runs in a copy outside node_modules, where tsx follows the release's own `paths`. */
async function startForum(release: Release, database: string) {
  mkdirSync(join(root, ".scratch"), { recursive: true });
  const folder = mkdtempSync(join(root, ".scratch", "released-forum-"));
  cpSync(folderOf(release), folder, { recursive: true });
  const mail = join(folder, "mail");
  mkdirSync(mail);
  const command = ["--import", "tsx", "examples/forum/start.ts", "--database", database, "--port", "0"];
  const child = spawn(process.execPath, command, {
    cwd: folder,
    env: { PATH: process.env.PATH, EMBEDS: "off", MAIL_DIR: mail },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const ended = once(child, "close").finally(() => rmSync(folder, { recursive: true }));
  let printed = "";
  child.stdout.on("data", (text) => (printed += text));

  async function waitFor(pattern: RegExp, text: () => string) {
    while (!pattern.test(text())) {
      if (child.exitCode !== null) throw new Error(`the forum of ${release.version} ended with ${child.exitCode}`);
      await sleep(20);
    }
    return pattern.exec(text())![1]!;
  }
  const mailText = () =>
    readdirSync(mail)
      .filter((name) => name.endsWith(".txt"))
      .map((name) => readFileSync(join(mail, name), "utf8"))
      .join("\n");
  return {
    url: await waitFor(/(http:\/\/127\.0\.0\.1:\d+)\s/, () => printed),
    signInLink: () => waitFor(/\/sign-in\/link#(\S+)/, mailText),
    stop: () => (child.kill("SIGTERM"), ended),
  };
}

export async function writeForum(release: Release, database: string) {
  const { connect } = (await libraryOf(release)).client;
  const forum = await startForum(release, database);
  async function signUp(username: string, email?: string) {
    const { jwt } = await callApi(forum.url, "POST", "users", { username, email, password: PASSWORD });
    return Object.assign(connect(forum.url, { token: jwt }), { token: jwt as string });
  }
  try {
    const users = {
      owner: await signUp("owner"),
      member: await signUp("member"),
      outsider: await signUp("outsider", "outsider@example.com"),
    };
    const { owner, member, outsider } = users;
    const category: any = await owner.mutate("create_category", { title: "Members only", private: true });
    await owner.mutate("add_member", { category_id: category.id, username: "member" });
    const thread: any = await owner.mutate("create_thread", {
      category_id: category.id,
      title: "Plans",
      body: "**Hi**",
    });
    await member.mutate("create_post", { thread_id: thread.id, body: `It's "quoted" ✓\n\n<b>and marked up</b>` });
    await outsider.mutate("watch_thread", { thread_id: 1, watching: true });
    await member.mutate("create_post", { thread_id: 1, body: "A public reply" });

    const notes = { writtenAt: Date.now(), threadId: thread.id, signInLink: await forum.signInLink(), users: {} };
    for (const [name, store] of Object.entries(users)) {
      notes.users[name] = { token: store.token, rows: await readableRows(store) };
      await store.close();
    }
    return notes;
  } finally {
    await forum.stop();
  }
}
