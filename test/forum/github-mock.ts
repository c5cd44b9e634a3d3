// GitHub's web application flow, as its documentation describes it. Errors of the exchange come with status 200.
import { createHash, randomUUID } from "node:crypto";
import type { ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { mockServer } from "./support.ts";

export async function mockGitHub() {
  const client = { clientId: "the-id", clientSecret: "the-secret" };
  const account = { id: 583, login: "Octo-User", name: null as string | null, emails: [] as object[] };
  const grants = new Map<string, Record<string, string>>();
  const routes = new Hono()
    .get("/login/oauth/authorize", (c) => {
      const asked = c.req.query();
      if (asked.client_id !== client.clientId) return c.notFound();
      const code = randomUUID();
      grants.set(code, asked);
      return c.redirect(`${asked.redirect_uri}?${new URLSearchParams({ code, state: asked.state! })}`);
    })
    .post("/login/oauth/access_token", async (c) => {
      const given = (await c.req.parseBody()) as Record<string, string>;
      const grant = grants.get(given.code!);
      grants.delete(given.code!);
      const basic = atob(c.req.header("authorization")?.replace("Basic ", "") ?? "");
      const challenge = createHash("sha256")
        .update(given.code_verifier ?? "")
        .digest("base64url");
      const error =
        ((basic || `${given.client_id}:${given.client_secret}`) !== "the-id:the-secret" &&
          "incorrect_client_credentials") ||
        (grant?.code_challenge !== challenge && "bad_verification_code") ||
        (grant?.redirect_uri !== given.redirect_uri && "redirect_uri_mismatch");
      const answer: Record<string, string> = error
        ? { error }
        : { access_token: `gho_${grant!.scope}`, token_type: "bearer" };
      return c.req.header("accept") === "application/json"
        ? c.json(answer)
        : c.text(String(new URLSearchParams(answer)));
    })
    .use(async (c, next) =>
      c.req.header("authorization") === "Bearer gho_user:email" ? next() : c.json({ message: "Bad credentials" }, 401),
    )
    .get("/user", (c) => c.json({ id: account.id, login: account.login, name: account.name }))
    .get("/user/emails", (c) => c.json(account.emails));
  const working = getRequestListener(routes.fetch, { overrideGlobalObjects: false });
  /** What a path does in place of its work. */
  const faults = new Map<string, (response: ServerResponse) => unknown>();
  const url = await mockServer((request, response) => {
    const fault = faults.get(request.url!);
    void (fault ? fault(response) : working(request, response));
  });
  return { account, faults, github: { ...client, url, apiUrl: url } };
}
