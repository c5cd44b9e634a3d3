import { openWebSocket } from "./web-socket.ts";

/** As much of a Socket.IO client as the load needs. */
export class Socket {
  /** Of the messages received, without WebSocket's framing. All text here is ASCII. */
  bytes = 0;
  onEvent = (_name: string, _payload: never): void => {};
  /** If set, it is given the reading of each message, to do when it likes. */
  defer: ((read: () => void) => void) | undefined;
  readonly connected: Promise<void>;
  readonly #ws: ReturnType<typeof openWebSocket>;
  readonly #replies = new Map<number, (answer: never) => void>();
  #calls = 0;

  /** `onLost` hears if anything but `close` ends it. */
  constructor(port: number, token: string, onLost: (error: Error) => void) {
    let connected: () => void;
    this.connected = new Promise((resolve) => (connected = resolve));
    this.#ws = openWebSocket(port, "/socket.io/?EIO=4&transport=websocket", onLost, (text) => {
      if (text[0] === "0") this.#ws.send(`40${JSON.stringify({ token })}`);
      else if (text === "2") this.#ws.send("3");
      else if (text[1] === "0") connected();
      else if (text[1] === "1") onLost(new Error("the server disconnected a client"));
      else if (this.defer) this.defer(() => this.#receive(text));
      else this.#receive(text);
    });
  }

  /** Gives the arguments of the acknowledgement. */
  call<T extends unknown[]>(...event: unknown[]) {
    return new Promise<T>((resolve) => {
      this.#replies.set(++this.#calls, resolve);
      this.#ws.send(`42${this.#calls}${JSON.stringify(event)}`);
    });
  }

  close() {
    this.#ws.close();
  }

  #receive(text: string) {
    this.bytes += text.length;
    const start = text.indexOf("[");
    const items = JSON.parse(text.slice(start)) as [string, never];
    if (text[1] === "2") return this.onEvent(...items);
    const id = Number(text.slice(2, start));
    this.#replies.get(id)!(items as never);
    this.#replies.delete(id);
  }
}
