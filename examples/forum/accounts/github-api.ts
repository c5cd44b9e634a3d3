// Asks GitHub who has signed in, and tells its refusals from its outages.
import { ReplenishError } from "replenish/server";
import { z } from "zod";

export interface GitHubOptions {
  clientId: string;
  clientSecret: string;
  url?: string;
  apiUrl?: string;
  /** For all of one sign-in's requests together. */
  timeoutMs?: number;
}

export interface Identity {
  id: number;
  login: string;
  name?: string | null;
  /** The primary address, if GitHub has verified it. */
  email?: string;
}

export const GITHUB_URL = "https://github.com";

/** 403 is not among them, because that is how GitHub limits the rate. */
const REFUSALS = [400, 401, 404];
const WRONG_SETTINGS = ["incorrect_client_credentials", "redirect_uri_mismatch"];

// A refused exchange has status 200.
const exchanged = z.union([z.object({ access_token: z.string() }), z.object({ error: z.string() })]);
const profile = z.object({ id: z.int(), login: z.string(), name: z.string().nullish() });
const emails = z.array(z.object({ email: z.string(), primary: z.boolean(), verified: z.boolean() }));

const refused = () => new ReplenishError("unauthorized", "GitHub did not confirm this sign-in");

async function ask<T>(url: string, schema: z.ZodType<T>, authorization: string, init: RequestInit) {
  try {
    const headers = { authorization, accept: "application/json", "user-agent": "replenish-forum" };
    const response = await fetch(url, { ...init, headers });
    if (response.ok) return schema.parse(await response.json());
    await response.body?.cancel();
    throw REFUSALS.includes(response.status) ? refused() : new Error(`status ${response.status}`);
  } catch (error) {
    if (error instanceof ReplenishError) throw error;
    // The message of a failed parse may quote a token.
    const unparsed = error instanceof SyntaxError || error instanceof z.ZodError;
    console.error(`GitHub failed at ${url}: ${unparsed ? "not the expected JSON" : (error as Error).message}`);
    throw new ReplenishError("unavailable", "GitHub is not answering just now");
  }
}

/** Spends the code that GitHub sent the browser back with. */
export async function identify(
  { clientId, clientSecret, url = GITHUB_URL, apiUrl = "https://api.github.com", timeoutMs = 8000 }: GitHubOptions,
  grant: { code: string; code_verifier: string; redirect_uri: string },
): Promise<Identity> {
  const signal = AbortSignal.timeout(timeoutMs);
  const basic = `Basic ${Buffer.from(`${clientId}:${clientSecret}`).toString("base64")}`;
  const body = new URLSearchParams({ grant_type: "authorization_code", ...grant });
  const answer = await ask(`${url}/login/oauth/access_token`, exchanged, basic, { method: "POST", body, signal });
  if ("error" in answer) {
    if (!WRONG_SETTINGS.includes(answer.error)) throw refused();
    console.error(
      `GitHub answered ${answer.error}. Check GITHUB_CLIENT_ID and GITHUB_CLIENT_SECRET, and that the app's callback URL is ${grant.redirect_uri}.`,
    );
    throw new ReplenishError("internal", "this forum is not set up correctly for GitHub");
  }

  const bearer = `Bearer ${answer.access_token}`;
  const [user, addresses] = await Promise.all([
    ask(`${apiUrl}/user`, profile, bearer, { signal }),
    ask(`${apiUrl}/user/emails`, emails, bearer, { signal }),
  ]);
  return { ...user, email: addresses.find(({ primary, verified }) => primary && verified)?.email.toLowerCase() };
}
