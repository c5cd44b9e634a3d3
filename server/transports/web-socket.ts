// Plain WebSockets under the server's limits, for the transports that do not speak Socket.IO.
import type { IncomingMessage } from "node:http";
import { WebSocketServer, type WebSocket } from "ws";
import { withDeadline } from "../../shared/deadline.ts";
import type { Host } from "./transport.ts";

/** A socket that stays silent from one ping to the next is dropped. */
const PING_MS = 30_000;
/** How long a shutdown waits for the last messages to be written. */
const FLUSH_MS = 1000;
const REASON_BYTES = 123;

export const CLOSE = { unsupported: 1003, malformed: 1007, refused: 1008, fault: 1011, restart: 1012, later: 1013 };

export class WebSocketLink {
  onText = (_text: string): void => {};
  /** Called once, as soon as either side starts to close. */
  onClose = (): void => {};
  readonly protocol: string;
  readonly #socket: WebSocket;
  readonly #host: Host;
  /** The sizes of the messages not yet written. */
  readonly #writing: number[] = [];
  #heard = true;
  #open = true;

  constructor(socket: WebSocket, host: Host) {
    this.#socket = socket;
    this.#host = host;
    this.protocol = socket.protocol;
    socket.on("message", (data: Buffer, binary) => {
      this.#heard = true;
      if (binary) this.close(CLOSE.unsupported, "binary messages are not accepted");
      else if (this.#open) this.#receive(data.toString());
    });
    socket.on("pong", () => (this.#heard = true));
    // The pongs that answer a client's pings are unsent bytes too.
    socket.on("ping", () => this.#keepingUp());
    socket.on("error", () => this.#closing()).on("close", () => this.#closing());
  }

  /** `done` is called once the text is written, or will never be. */
  send(text: string, done?: () => void): void {
    if (!this.#keepingUp()) return done?.();
    this.#writing.push(Buffer.byteLength(text));
    this.#socket.send(text, () => {
      this.#writing.shift();
      done?.();
    });
  }

  unsent(): number {
    return Math.max(0, this.#socket.bufferedAmount - (this.#writing[0] ?? 0));
  }

  close(code: number, reason: string): void {
    const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(REASON_BYTES));
    this.#socket.close(code, reason.slice(0, read));
    this.#closing();
  }

  /** A close frame would wait behind everything that the client is not reading. */
  drop(): void {
    this.#socket.terminate();
    this.#closing();
  }

  ping(): void {
    if (!this.#heard) return this.drop();
    this.#heard = false;
    this.#socket.ping();
  }

  fail(error: unknown): void {
    this.#host.log.error({ err: error }, "a message could not be handled");
    this.close(CLOSE.fault, "the server failed; its log says why");
  }

  #receive(text: string): void {
    try {
      this.onText(text);
    } catch (error) {
      this.fail(error);
    }
  }

  #keepingUp(): boolean {
    if (this.#open && this.unsent() > this.#host.limits.unsentBytes) {
      this.#host.sync.dropping();
      this.drop();
    }
    return this.#open;
  }

  #closing(): void {
    if (!this.#open) return;
    this.#open = false;
    // Sync may be in the middle of a send, and must not be called back from it.
    queueMicrotask(() => this.onClose());
  }
}

/** Accepts WebSockets at `path`, and gives the function that closes them all. */
export function acceptLinks(
  host: Host,
  path: string,
  protocol: string,
  accept: (link: WebSocketLink, request: IncomingMessage) => void,
): () => Promise<void> {
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: host.limits.messageBytes,
    handleProtocols: (offered) => offered.has(protocol) && protocol,
  });
  const links = new Map<WebSocketLink, Promise<unknown>>();
  host.upgrade(path, (request, stream, head) =>
    server.handleUpgrade(request, stream, head, (socket) => {
      const link = new WebSocketLink(socket, host);
      links.set(link, new Promise((resolve) => socket.once("close", () => resolve(links.delete(link)))));
      accept(link, request);
    }),
  );
  const timer = setInterval(() => links.forEach((_, link) => link.ping()), PING_MS).unref();

  return async () => {
    clearInterval(timer);
    server.close();
    for (const link of links.keys()) link.close(CLOSE.restart, "the server is shutting down");
    await withDeadline(Promise.all(links.values()), FLUSH_MS, () => undefined).catch(() =>
      links.forEach((_, link) => link.drop()),
    );
  };
}
