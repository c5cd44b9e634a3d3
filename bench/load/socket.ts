import { once } from "node:events";
import { WebSocket } from "ws";

/** As much of a Socket.IO client as the load needs. The real one would saturate the load's process before any server. */
export class Socket {
  /** Of the messages received, without WebSocket's framing. */
  bytes = 0;
  onEvent = (_name: string, _payload: never): void => {};
  readonly #ws: WebSocket;
  readonly #replies = new Map<number, (answer: never) => void>();
  #calls = 0;

  constructor(port: number) {
    this.#ws = new WebSocket(`ws://127.0.0.1:${port}/socket.io/?EIO=4&transport=websocket`, {
      perMessageDeflate: false,
      skipUTF8Validation: true,
    });
  }

  async connect(token: string) {
    await once(this.#ws, "message");
    this.#ws.send(`40${JSON.stringify({ token })}`);
    await once(this.#ws, "message");
    this.#ws.on("message", (data: Buffer) => this.#receive(data));
    return this;
  }

  /** Gives the arguments of the acknowledgement. */
  call<T extends unknown[]>(...event: unknown[]) {
    return new Promise<T>((resolve) => {
      this.#replies.set(++this.#calls, resolve);
      this.#ws.send(`42${this.#calls}${JSON.stringify(event)}`);
    });
  }

  close() {
    this.#ws.terminate();
  }

  #receive(data: Buffer) {
    const text = data.toString();
    if (text === "2") return this.#ws.send("3");
    this.bytes += data.length;
    const start = text.indexOf("[");
    const items = JSON.parse(text.slice(start)) as [string, never];
    if (text[1] === "2") return this.onEvent(...items);
    const id = Number(text.slice(2, start));
    this.#replies.get(id)!(items as never);
    this.#replies.delete(id);
  }
}
