import { ReplenishError } from "../../../shared/errors.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { Limits } from "../../limits.ts";
import { clip, mistake } from "../../query/mistakes.ts";
import { noSuchTopic, type Subscription } from "../../query/topics.ts";
import { tooManyRows } from "../live/run-query.ts";
import type { Client } from "../connections/client-state.ts";
import type { Engine } from "../cycle/cycle.ts";
import { responseJson } from "./fetch.ts";
import type { Watch } from "../live/subscribers.ts";
import { byResource } from "../cache/row-cache.ts";

export const tooManyWatches = ({ watches }: Limits): ReplenishError =>
  new ReplenishError("too_large", `a connection may have ${watches} watches`);

export const joinedTwice = (topic: string): ReplenishError => mistake("topic", `"${clip(topic)}" is already joined`);

export function topicWatch(client: Client, topic: string): Watch | undefined {
  for (const watch of client.watches.values()) if (watch.subscription.topic === topic) return watch;
  return undefined;
}

/** Starts a watch, and gives the fields of its reply as JSON without the braces. */
export async function watch(
  engine: Engine,
  client: Client,
  subscription: Subscription,
  snapshot: Snapshot,
): Promise<string> {
  const { registry } = engine;
  const { topic } = subscription;
  if (topic !== undefined && topicWatch(client, topic)) throw joinedTwice(topic);
  if (client.watches.size >= registry.limits.watches) throw tooManyWatches(registry.limits);
  const binding = await registry.bind(client, subscription, snapshot);
  if (!binding.admitted) throw noSuchTopic(topic!);
  const { rows, result } = binding.query.answer;
  if (!client.hasRoom(rows)) throw tooManyRows(registry.limits);
  await registry.rows.load(snapshot, rows);

  const response = responseJson(registry, byResource(rows));
  const { id } = registry.watch(client, subscription, binding);
  return `"status":"ok","response":${response},"watch":"${id}","result":${result},"cursor":"${engine.cursor}"`;
}
