import type { Socket as TcpSocket } from "node:net";
import type { Socket } from "socket.io";
import { PacketType } from "socket.io-parser";
import type { Failure } from "../../../shared/protocol.ts";
import type { Encoded, ClientSink } from "../../sync/connections/transport-interface.ts";

/**
 * The private fields of Engine.IO, ws and Node that are used. If a release of theirs has no `_socket`, messages go
 * through Engine.IO.
 */
interface EngineInternals {
  readyState: string;
  writeBuffer: unknown[];
  transport: { socket?: { readyState: number; _socket?: TcpSocket & { _writableState?: { writelen: number } } } };
}

const OPEN = 1;

/** A Socket.IO packet inside an Engine.IO message inside a WebSocket text frame. */
function frame(packet: string): Buffer {
  const length = Buffer.byteLength(packet) + 1;
  const start = length < 126 ? 2 : length < 65_536 ? 4 : 10;
  const bytes = Buffer.allocUnsafe(start + length);
  bytes[0] = 0x81;
  bytes[1] = start === 2 ? length : start === 4 ? 126 : 127;
  if (start === 4) bytes.writeUInt16BE(length, 2);
  if (start === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
  bytes[start] = 0x34;
  bytes.write(packet, start + 1, length - 1 === packet.length ? "latin1" : "utf8");
  return bytes;
}

const corked: TcpSocket[] = [];

function uncorkAll(): void {
  for (const tcp of corked.splice(0)) tcp.uncork();
}

/**
 * Sends one client's messages. Socket writes are most of what a busy server does, so on a WebSocket they bypass
 * Socket.IO: a message is framed once for all who get it, and a delta and the reply after it go in one TCP write.
 */
export class SocketSink implements ClientSink {
  /** Events that wait for their replies. */
  unanswered = 0;
  readonly #socket: Socket;
  readonly #engine: EngineInternals;
  #queued = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#engine = socket.conn as unknown as EngineInternals;
  }

  send(event: string, message: Encoded): void {
    const packet = () => `${PacketType.EVENT}["${event}",${message.json}]`;
    const tcp = this.#direct();
    if (!tcp) return this.#queue(packet());
    const frames = (message.frames ??= new Map());
    let bytes = frames.get(SocketSink) as Buffer | undefined;
    if (!bytes) frames.set(SocketSink, (bytes = frame(packet())));
    this.#write(tcp, bytes);
  }

  acknowledge(id: number, message: Encoded): void {
    this.unanswered--;
    const packet = `${PacketType.ACK}${id}[${message.json}]`;
    const tcp = this.#direct();
    if (tcp) this.#write(tcp, frame(packet));
    else this.#queue(packet);
  }

  unsent(): number {
    const tcp = this.#tcp();
    const behind = tcp && !tcp.writableCorked ? tcp.writableLength - (tcp._writableState?.writelen ?? 0) : 0;
    return behind + (this.#engine.writeBuffer.length > 0 ? this.#queued : 0);
  }

  end(failure?: Failure): void {
    if (failure) {
      this.#socket.emit("end", failure);
      setImmediate(() => this.#socket.disconnect(true));
    } else {
      // A close frame would wait behind everything that the client is not reading.
      this.#tcp()?.destroy();
      setImmediate(() => this.#socket.conn.close(true));
    }
  }

  #tcp() {
    return this.#engine.transport.socket?._socket;
  }

  /** The TCP socket, if a write to it would keep its place among Engine.IO's own. */
  #direct(): TcpSocket | undefined {
    const { readyState, writeBuffer, transport } = this.#engine;
    return readyState === "open" && writeBuffer.length === 0 && transport.socket?.readyState === OPEN
      ? this.#tcp()
      : undefined;
  }

  #write(tcp: TcpSocket, bytes: Buffer): void {
    // Only small writes to an idle socket are held back, so that what is corked never counts as unsent.
    const hold =
      this.unanswered > 0 &&
      tcp.writableLength + bytes.length < 256 * 1024 &&
      (tcp.writableCorked > 0 || tcp.writableLength === 0);
    if (hold && !tcp.writableCorked) {
      tcp.cork();
      if (corked.push(tcp) === 1) process.nextTick(uncorkAll);
    }
    tcp.write(bytes);
    if (!hold && tcp.writableCorked) tcp.uncork();
  }

  /** Engine.IO hands its transport one batch at a time, and keeps the rest in a list. */
  #queue(packet: string): void {
    this.#queued = (this.#engine.writeBuffer.length > 0 ? this.#queued : 0) + packet.length;
    this.#socket.conn.write(packet);
  }
}
