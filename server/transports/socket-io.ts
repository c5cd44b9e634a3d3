import { Server as EngineServer } from "engine.io";
import { Server, type Socket } from "socket.io";
import { Decoder, Encoder, PacketType, type Packet } from "socket.io-parser";
import type { WebSocket } from "ws";
import type { Failure } from "../../shared/protocol.ts";
import { withDeadline } from "../deadline.ts";
import { Encoded, type Peer } from "../sync/peer.ts";
import type { Transport } from "./transport.ts";

const PATH = "/socket.io/";
/** How long a shutdown waits for the last messages to be written. */
const FLUSH_MS = 1000;

/** Puts a reply's JSON into its acknowledgement as it is. */
class ReplyEncoder extends Encoder {
  override encode(packet: Packet) {
    const reply: unknown = packet.type === PacketType.ACK && (packet.data as unknown[])[0];
    return reply instanceof Encoded ? [`${PacketType.ACK}${packet.id}[${reply.json}]`] : super.encode(packet);
  }
}

/** The size of the packet that each event came in. */
const sizes = new WeakMap<object, number>();

/** Events are JSON. Refusing binary packets also keeps one event from being many messages long. */
class EventDecoder extends Decoder {
  #size = 0;

  override add(data: unknown): void {
    if (typeof data !== "string" || /^[56]/.test(data)) throw new Error("binary packets are not accepted");
    this.#size = data.length;
    super.add(data);
  }

  protected override emitReserved(event: "decoded", packet: Packet): this {
    const payload: unknown = packet.type === PacketType.EVENT && (packet.data as unknown[] | undefined)?.[1];
    if (this.#size > 1024 && typeof payload === "object" && payload !== null) sizes.set(payload, this.#size);
    return super.emitReserved(event, packet);
  }
}

interface Framed {
  text: string;
  options: { compress: boolean; wsPreEncodedFrame: Buffer[] };
}

/** An event as a Socket.IO packet, and as the WebSocket frame around it, made once for everyone who gets it. */
function frame(event: string, message: Encoded): Framed {
  const frames = (message.frames ??= new Map());
  let framed = frames.get(PATH) as Framed | undefined;
  if (!framed) {
    const text = `${PacketType.EVENT}["${event}",${message.json}]`;
    const length = Buffer.byteLength(text) + 1;
    const start = length < 126 ? 2 : length < 65_536 ? 4 : 10;
    const bytes = Buffer.allocUnsafe(start + length);
    bytes[0] = 0x81;
    bytes[1] = start === 2 ? length : start === 4 ? 126 : 127;
    if (start === 4) bytes.writeUInt16BE(length, 2);
    if (start === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
    bytes.write("4", start);
    bytes.write(text, start + 1);
    frames.set(PATH, (framed = { text, options: { compress: false, wsPreEncodedFrame: [bytes] } }));
  }
  return framed;
}

class SocketPeer implements Peer {
  readonly #socket: Socket;
  #queued = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  send(event: string, message: Encoded): void {
    const { text, options } = frame(event, message);
    this.count(text.length);
    this.#socket.conn.write(text, options);
  }

  /** Before each write. Engine.IO hands the socket one batch at a time, and keeps the rest in a list. */
  count(bytes: number): void {
    this.#queued = this.unsent() + bytes;
  }

  unsent(): number {
    return (this.#socket.conn as unknown as { writeBuffer: unknown[] }).writeBuffer.length > 0 ? this.#queued : 0;
  }

  end(failure?: Failure): void {
    const { conn } = this.#socket;
    if (failure) {
      this.#socket.emit("end", failure);
      setImmediate(() => this.#socket.disconnect(true));
    } else {
      // A close frame would wait behind everything that the client is not reading.
      (conn.transport as { socket?: WebSocket }).socket?.terminate();
      setImmediate(() => conn.close(true));
    }
  }
}

export const socketIo: Transport = {
  "~mount"(host) {
    const engine = new EngineServer({ maxHttpBufferSize: host.limits.messageBytes });
    const io = new Server({ serveClient: false, parser: { Encoder: ReplyEncoder, Decoder: EventDecoder } }).bind(
      engine,
    );
    host.route(PATH, (request, response) => engine.handleRequest(request as never, response));
    host.upgrade(PATH, (request, socket, head) => engine.handleUpgrade(request as never, socket, head));

    io.on("connection", (socket) => {
      const peer = new SocketPeer(socket);
      const session = host.hub.open((socket.handshake.auth as { token?: unknown }).token, peer);
      socket.onAny((event: unknown, ...rest: unknown[]) => {
        const acknowledge = rest.pop();
        if (typeof acknowledge !== "function") return;
        const reply = (message: Encoded) => {
          peer.count(message.json.length);
          (acknowledge as (message: Encoded) => void)(message);
        };
        session.handle(String(event), rest[0], reply, sizes.get(rest[0] as object));
      });
      socket.on("disconnect", () => session.close());
      // A client may send an event named "error", which would otherwise be thrown.
      socket.on("error", ignore);
    });

    // Closing the transport, unlike disconnecting the socket, tells clients to come back by themselves.
    return async () => {
      const closing = Array.from(io.sockets.sockets.values(), ({ conn }) => {
        const closed = new Promise((resolve) => conn.once("close", resolve));
        conn.close();
        return closed;
      });
      await withDeadline(Promise.all(closing), FLUSH_MS, () => undefined).catch(ignore);
      engine.close();
    };
  },
};

function ignore(): void {}
