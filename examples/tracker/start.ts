// `npm run tracker`
import { buildTrackerPages, serveTracker } from "./serve.ts";

const { TRACKER_DATABASE = "tracker.sqlite", PORT = 4002 } = process.env;

try {
  const server = await serveTracker({ database: TRACKER_DATABASE, port: Number(PORT) }, await buildTrackerPages());
  console.log(`
The tracker is at ${server.url}

Try this:
  1. Open it in two windows, as Demo A and Demo B. Drag a card.
  2. Stop this server. Add an issue, comment on it, move it, and reload. Start the server again.
  3. Sign in as Demo C, a guest, and drag a card.
`);
} catch (error) {
  console.error(`The tracker did not start: ${(error as Error).message}`);
  process.exit(1);
}
