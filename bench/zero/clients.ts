// clients.ts OPTIONS: a real Zero client for each viewer. It answers its parent's questions about them.
import { Zero } from "@rocicorp/zero";
import { queries, schema } from "./app.ts";

const { port, viewers, firstStamp } = JSON.parse(process.argv[2]!) as {
  port: number;
  viewers: { user: number; project: number; issue: number }[];
  firstStamp: number;
};

let bytes = 0;
globalThis.WebSocket = class extends WebSocket {
  constructor(url: string | URL, protocols?: string | string[]) {
    super(url, protocols);
    this.addEventListener("message", ({ data }) => (bytes += Buffer.byteLength(data as string)));
  }
};

const arrivals: [user: number, stamp: number, time: number][] = [];

async function open({ user, project, issue }: (typeof viewers)[number]) {
  const zero = new Zero({
    cacheURL: `http://127.0.0.1:${port}`,
    schema,
    userID: String(user),
    auth: String(user),
    context: { user },
    kvStore: "mem",
    logLevel: "error",
  });
  const views = {
    board: zero.materialize(queries.board(project)),
    feed: zero.materialize(queries.feed()),
    issue: zero.materialize(queries.issue(issue)),
  };
  const seen = new Set<number>();
  function note(stamps: number[]) {
    for (const stamp of stamps) {
      if (stamp < firstStamp || seen.has(stamp)) continue;
      seen.add(stamp);
      arrivals.push([user, stamp, Number(process.hrtime.bigint()) / 1e6]);
    }
  }
  views.feed.addListener((issues) => note(issues.map(({ updated_at }) => updated_at)));
  views.issue.addListener(([open]) => note(open?.comments.map(({ created_at }) => created_at) ?? []));
  for (const view of Object.values(views)) {
    await new Promise<void>((resolve, reject) =>
      view.addListener((_, type, error) => {
        if (type === "complete") resolve();
        if (type === "error") reject(new Error(JSON.stringify(error)));
      }),
    );
  }
  return views;
}

process.on("disconnect", () => process.exit());
const screens: Awaited<ReturnType<typeof open>>[] = [];
while (screens.length < viewers.length)
  screens.push(...(await Promise.all(viewers.slice(screens.length, screens.length + 10).map(open))));

/** Any other question is a user's id, and asks for their results. */
process.on("message", (question) => {
  if (question === "bytes") return process.send!(bytes);
  if (question === "arrivals") return process.send!(arrivals.splice(0));
  const { board, feed, issue } = screens[Number(question) - 1]!;
  return process.send!({ board: board.data, feed: feed.data, issue: issue.data });
});
process.send!("ready");
