import { startPostgres } from "./postgres-server.ts";

// This server is never stopped in a test, so nothing is lost by not waiting for the disk.
const QUICK = { fsync: "off", full_page_writes: "off", shared_buffers: "64MB" };

export default async function setup({ provide }) {
  const server = process.env.TEST_DATABASE_URL ? undefined : await startPostgres(QUICK);
  provide("postgresUrl", process.env.TEST_DATABASE_URL ?? server!.url);
  return () => server?.remove();
}
