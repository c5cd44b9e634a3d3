import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { RequestListener } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import tls from "node:tls";
import { onTestFinished, vi } from "vitest";
import { temporaryFolder } from "../support/database.ts";

function newCertificate() {
  const cwd = temporaryFolder();
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem " +
    "-subj /CN=mock -addext subjectAltName=IP:127.0.0.1,DNS:localhost";
  execFileSync("openssl", request.split(" "), { cwd, stdio: "pipe" });
  return { key: readFileSync(join(cwd, "key.pem")), cert: readFileSync(join(cwd, "cert.pem")) };
}

/** An HTTPS server on loopback, whose certificate this process trusts until the test ends. */
export async function mockHttpsServer(listener: RequestListener) {
  const { key, cert } = newCertificate();
  const { createSecureContext } = tls;
  const trust = vi
    .spyOn(tls, "createSecureContext")
    .mockImplementation((options) => createSecureContext({ ...options, ca: cert }));
  const server = createServer({ key, cert }, listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    trust.mockRestore();
    server.close().closeAllConnections();
  });
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
