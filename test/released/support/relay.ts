import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** A load balancer in front of one server at a time. It passes bytes, so it serves every version of the protocol. */
export async function openRelay(firstTarget?: string) {
  const sockets = new Set<Socket>();
  let target = firstTarget;
  let received: Buffer[] = [];
  let losing = false;

  const listener = createServer((client) => {
    if (!target) return void client.destroy();
    const server = connect(Number(new URL(target).port), "127.0.0.1");
    for (const [one, other] of [
      [client, server],
      [server, client],
    ] as const) {
      sockets.add(one.setNoDelay());
      one.on("error", () => other.destroy()).on("close", () => (sockets.delete(one), other.end()));
    }
    client.pipe(server);
    server.on("data", (bytes: Buffer) => {
      if (losing) return;
      received.push(bytes);
      client.write(bytes);
    });
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");

  const relay = {
    url: `http://127.0.0.1:${(listener.address() as AddressInfo).port}`,
    /** Cuts every connection. New ones go to `url`, or with none are refused. */
    switchTo(url?: string) {
      for (const socket of sockets) socket.destroy();
      target = url;
      received = [];
      losing = false;
    },
    /** Until the next switch, the server hears its clients, but they do not hear it. */
    loseReplies: () => void (losing = true),
    /** Which of these texts the server has sent since the last switch. */
    sentAmong: (...texts: string[]) => texts.filter((text) => Buffer.concat(received).includes(text)),
  };
  onTestFinished(() => {
    relay.switchTo();
    listener.close();
  });
  return relay;
}
