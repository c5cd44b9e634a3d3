import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";

/**
 * A TCP relay on loopback in front of a `postgres://` URL, which holds all bytes for `delayMs` each way.
 * `url` is the same database through the relay. The caller closes it.
 * `filter` makes, for each connection, a function that rewrites what the database sends.
 */
export async function startRelay(target: string, delayMs = 0, filter?: () => (bytes: Buffer) => Buffer) {
  const { hostname, port } = new URL(target);
  const links = new Set<{ sockets: Socket[]; silent: boolean }>();

  let roundTrips = 0;

  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true, allowHalfOpen: true });
    const link = { sockets: [client, upstream], silent: false };
    links.add(link);
    // Timers of one length fire in the order in which they were set, so bytes keep their order.
    const later = (step: () => void) => (link.silent ? undefined : delayMs > 0 ? setTimeout(step, delayMs) : step());
    const rewrite = filter?.() ?? ((bytes: Buffer) => bytes);
    let answered = true;
    client.on("data", (bytes) => {
      if (answered) roundTrips++;
      answered = false;
      later(() => upstream.write(bytes));
    });
    upstream.on("data", (bytes) =>
      later(() => {
        answered = true;
        client.write(rewrite(bytes));
      }),
    );
    for (const [from, to] of [link.sockets, link.sockets.toReversed()] as [Socket, Socket][]) {
      from.on("end", () => later(() => to.end()));
      from.on("error", () => {});
      from.on("close", () => later(() => (to.destroySoon(), links.delete(link))));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const cut = () => links.forEach(({ sockets }) => sockets.forEach((socket) => socket.destroy()));
  return {
    url: Object.assign(new URL(target), { hostname: "127.0.0.1", port: (server.address() as AddressInfo).port }).href,
    /** How often a client has sent something after hearing from the database. */
    roundTrips: () => roundTrips,
    /** The connections that are open stay open, and carry nothing any more. New ones work. */
    silence: () => links.forEach((link) => (link.silent = true)),
    /** Closes the connections that are open. New ones work. */
    cut,
    async close() {
      cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
