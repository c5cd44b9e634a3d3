// Real clients have machines of their own. Here hundreds share one core, where `ws` takes longer to read a message
// than any of the servers takes to send it. So this reads unfragmented text frames, and nothing else.
import { randomBytes } from "node:crypto";
import { connect } from "node:net";

const buffer = Buffer.allocUnsafe(1 << 20);
const MASK = randomBytes(4);

function frame(text: string) {
  const payload = Buffer.from(text);
  const { length } = payload;
  for (let i = 0; i < length; i++) payload[i]! ^= MASK[i & 3]!;
  const sizeBytes = length < 126 ? 0 : length < 65_536 ? 2 : 8;
  const header = Buffer.alloc(2 + sizeBytes);
  header[0] = 0x81;
  header[1] = 0x80 | (sizeBytes === 0 ? length : sizeBytes === 2 ? 126 : 127);
  if (sizeBytes === 2) header.writeUInt16BE(length, 2);
  if (sizeBytes === 8) header.writeUInt32BE(length, 6);
  return Buffer.concat([header, MASK, payload]);
}

export function openWebSocket(
  port: number,
  path: string,
  onLost: (error: Error) => void,
  onMessage: (text: string) => void,
) {
  let rest: Buffer | undefined;
  let upgraded = false;

  function read(count: number) {
    const data = rest ? Buffer.concat([rest, buffer.subarray(0, count)]) : buffer;
    const end = rest ? data.length : count;
    let at = 0;
    if (!upgraded) {
      const blank = data.subarray(0, end).indexOf("\r\n\r\n");
      if ((upgraded = blank >= 0)) at = blank + 4;
    }
    while (upgraded && at + 2 <= end) {
      if (data[at] !== 0x81) {
        onLost(new Error("the server closed a socket, or sent something other than text"));
        return false;
      }
      const size = data[at + 1]!;
      const start = at + (size < 126 ? 2 : size === 126 ? 4 : 10);
      if (start > end) break;
      const length = size < 126 ? size : size === 126 ? data.readUInt16BE(at + 2) : data.readUInt32BE(at + 6);
      if (start + length > end) break;
      onMessage(data.toString("utf8", start, (at = start + length)));
    }
    rest = at < end ? Buffer.from(data.subarray(at, end)) : undefined;
    return true;
  }

  const tcp = connect({ port, host: "127.0.0.1", noDelay: true, onread: { buffer, callback: read } });
  tcp.on("error", onLost).on("end", () => onLost(new Error("the server closed a socket")));
  const key = randomBytes(16).toString("base64");
  tcp.write(
    `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${key}\r\n\r\n`,
  );
  return { send: (text: string) => void tcp.write(frame(text)), close: () => void tcp.destroy() };
}
