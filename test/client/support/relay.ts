import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";

export interface Exchange {
  event: string;
  payload: any;
  reply?: any;
}

/** Stands between stores and a server, to record their events and to fail as a network does. It also serves a page. */
export async function relayTo(target: string | (() => string), script = "") {
  const http = createServer((request, response) => {
    if (request.url === "/page.js") response.setHeader("content-type", "text/javascript").end(script);
    else if (request.url !== "/") response.writeHead(404).end();
    else response.setHeader("content-type", "text/html").end('<div id="root"></div><script src="/page.js"></script>');
  });
  const sockets = new WebSocketServer({ server: http, verifyClient: () => relay.up });
  await once(http.listen(0, "127.0.0.1"), "listening");

  const relay = {
    url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`,
    /** The server that new connections go to. */
    target,
    up: true,
    log: [] as Exchange[],
    sent: (event: string) => relay.log.filter((each) => each.event === event).map(({ payload }) => payload),
    replies: (event: string) => relay.log.filter((each) => each.event === event).map(({ reply }) => reply),
    /** Gives a reason to refuse an event with, in the server's place. */
    refuse: (_: Exchange): string | false | undefined => false,
    /** Says whether to lose a message from the server: a reply, or an event that it sent unasked. */
    lose: (_: Exchange): boolean => false,
    cut() {
      for (const socket of sockets.clients) socket.terminate();
    },
    goDown() {
      relay.up = false;
      relay.cut();
    },
  };

  sockets.on("connection", (client, request) => {
    const url = typeof relay.target === "string" ? relay.target : relay.target();
    const server = new WebSocket(url.replace("http", "ws") + request.url);
    const asked = new Map<string, Exchange>();
    for (const [one, other] of [
      [client, server],
      [server, client],
    ] as const) {
      one.on("error", () => other.terminate()).on("close", () => other.close());
    }
    client.on("message", (data: Buffer) => {
      const [, id, json] = /^42(\d+)(.*)$/s.exec(data.toString()) ?? [];
      if (id) {
        const [event, payload] = JSON.parse(json!);
        const exchange = { event, payload };
        relay.log.push(exchange);
        asked.set(id, exchange);
        const reason = relay.refuse(exchange);
        if (reason)
          return client.send(`43${id}${JSON.stringify([{ status: "error", response: { reason, message: reason } }])}`);
      }
      server.send(data.toString());
    });
    server.on("message", (data: Buffer) => {
      const [, kind, id, json] = /^4([23])(\d*)(.*)$/s.exec(data.toString()) ?? [];
      const [first, second] = json ? JSON.parse(json) : [];
      const exchange =
        kind === "3" ? Object.assign(asked.get(id!)!, { reply: first }) : { event: first, payload: second };
      if (!kind || !relay.lose(exchange)) client.send(data.toString());
    });
  });

  onTestFinished(() => {
    relay.goDown();
    http.close().closeAllConnections();
  });
  return relay;
}
