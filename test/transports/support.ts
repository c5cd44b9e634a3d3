// The official clients of the two transports, closed after each test.
import { ApolloClient, ApolloLink, gql, HttpLink, InMemoryCache } from "@apollo/client";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { createClient } from "graphql-ws";
import { once } from "node:events";
import { Presence, Socket } from "phoenix";
import { graphql } from "replenish/graphql";
import { phoenix, type ServeOptions } from "replenish/server";
import { expect, onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { serveSeeded } from "../support/server.ts";

// Apollo's link reads this global when an operation fails, and Node 20 has none.
globalThis.WebSocket ??= WebSocket as never;

export const serveTransports = (options: Partial<ServeOptions> = {}, app?: unknown) =>
  serveSeeded({ transports: [phoenix(), graphql()], ...options }, app);

const wsUrl = (url: string) => url.replace("http", "ws");

const answerTo = (push): Promise<any> =>
  new Promise((resolve, reject) => {
    push.receive("ok", resolve);
    push.receive("error", (failure) => reject(Object.assign(new Error(failure.message), failure)));
    push.receive("timeout", () => reject(new Error("no reply")));
  });

export function phoenixClient(url: string, token?: string | (() => string), options = {}) {
  const socket = new Socket(`${wsUrl(url)}/socket`, {
    transport: WebSocket,
    params: () => ({ token: typeof token === "function" ? token() : token }),
    reconnectAfterMs: () => 20,
    ...options,
  });
  const messages: any[] = [];
  socket.onMessage((message) => messages.push(message));
  socket.connect();
  onTestFinished(() => socket.disconnect());

  async function join(topic = "store:fetch") {
    const channel = socket.channel(topic);
    const presence = new Presence(channel);
    const joins: any[] = [];
    await answerTo(channel.join().receive("ok", (response) => joins.push(response))).catch((error) => {
      channel.leave();
      throw error;
    });
    return {
      channel,
      /** The response to the join, and to each rejoin. */
      joins,
      push: (event: string, payload = {}) => answerTo(channel.push(event, payload)),
      got: (event: string) =>
        messages.filter((each) => each.topic === topic && each.event === event).map(({ payload }) => payload),
      here: () => presence.list((id, { metas }) => [id, ...metas.map(({ phx_ref: _, ...state }) => state)]),
    };
  }
  return { socket, messages, join };
}

/** A WebSocket that sends and collects JSON. */
export async function rawSocket(url: string, protocol?: string, options = {}) {
  const socket = new WebSocket(wsUrl(url), protocol, options);
  onTestFinished(() => socket.terminate());
  const messages: any[] = [];
  socket.on("message", (data: Buffer) => messages.push(JSON.parse(data.toString())));
  const closed = new Promise<[number, string]>((resolve) =>
    socket.on("close", (code, reason) => resolve([code, reason.toString()])),
  );
  await once(socket, "open");
  return {
    socket,
    messages,
    closed,
    send: (message: unknown) => socket.send(JSON.stringify(message)),
    async next() {
      await expect.poll(() => messages.length).toBeGreaterThan(0);
      return messages.shift();
    },
  };
}

export async function post(url: string, query: string, { token = "", variables = {} } = {}) {
  const response = await fetch(`${url}/graphql`, {
    method: "POST",
    headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) },
    body: JSON.stringify({ query, variables }),
  });
  return { status: response.status, ...((await response.json()) as any) };
}

/** Apollo Client, with subscriptions over graphql-ws and the rest over HTTP, or with `over` all on the socket. */
export function apolloClient(url: string, token?: string, over?: "socket") {
  const socket = createClient({
    url: `${wsUrl(url)}/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: { token },
    retryAttempts: 500,
    retryWait: () => new Promise((resolve) => setTimeout(resolve, 20)),
    shouldRetry: (event: any) => event.code !== 4403,
  });
  const apollo = new ApolloClient({
    cache: new InMemoryCache(),
    link: ApolloLink.split(
      ({ operationType }) => over === "socket" || operationType === "subscription",
      new GraphQLWsLink(socket),
      new HttpLink({ uri: `${url}/graphql`, headers: token ? { authorization: `Bearer ${token}` } : {} }),
    ),
  });
  onTestFinished(() => Promise.resolve(socket.dispose()).catch(() => {}));
  return {
    query: async (text: string, variables = {}): Promise<any> =>
      (await apollo.query({ query: gql(text), variables, fetchPolicy: "network-only" })).data,
    mutate: async (text: string, variables = {}): Promise<any> =>
      (await apollo.mutate({ mutation: gql(text), variables })).data,
    /** Resolves at the first result. */
    async subscribe(text: string) {
      const results: any[] = [];
      const errors: any[] = [];
      const subscription = apollo
        .subscribe({ query: gql(text), fetchPolicy: "no-cache" })
        .subscribe(({ data, error }) => void (error ? errors.push(error) : results.push(data)));
      await expect.poll(() => results.length + errors.length).toBeGreaterThan(0);
      return { results, errors, stop: () => subscription.unsubscribe() };
    },
  };
}
