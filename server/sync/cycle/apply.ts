// The writing half of a turn. It waits for nothing, so the books and the deltas move together.
import type { Failure } from "../../../shared/protocol.ts";
import { FetchedKeys, LiveQuery, type Watch } from "../live/subscribers.ts";
import { Deltas, RowChanges } from "./deltas.ts";
import { difference, type Subscriptions } from "../live/subscriptions.ts";
import type { RowOwner } from "../cache/row-cache.ts";
import type { ChangesRead } from "./read-changes.ts";

/** Brings the books up to the findings. Gives the deltas to send, and the watches that now hold more rows. */
export function apply(subscriptions: Subscriptions, changesRead: ChangesRead, explain: (error: unknown) => Failure) {
  const { answers, flipped, rebound, readable } = changesRead;
  const patches = subscriptions.rows.commit();
  const deltas = new Deltas(subscriptions.rows, patches);
  const grown: Watch[] = [];

  function end(watch: Watch, error: unknown): void {
    deltas.add(watch.client, RowChanges.ending(watch.query.answer.rows, explain(error)), watch.id);
    subscriptions.unwatch(watch);
  }

  // Watches that move between live queries come first, while the one they leave still has its old answer.
  const moves = new Map<string, RowChanges>();
  for (const [watch, binding] of rebound) {
    const outcome = "error" in binding ? binding : (answers.get(binding.query) ?? binding.query.answer);
    if ("error" in binding || "error" in outcome) {
      end(watch, "error" in outcome && outcome.error);
      continue;
    }
    const before = watch.query.answer;
    const key = `${watch.query.key}\n${binding.query.key}`;
    let step = moves.get(key);
    if (!step) {
      step = new RowChanges(
        binding.query,
        difference(before.rows, outcome.rows),
        outcome.result === before.result ? undefined : outcome.result,
      );
      for (const entry of patches.keys())
        if (before.rows.has(entry) && outcome.rows.has(entry)) step.patched.push(entry);
      moves.set(key, step);
    }
    deltas.add(watch.client, step, watch.id);
    subscriptions.rebind(watch, binding);
    grown.push(watch);
  }
  for (const check of flipped) check.open = !check.open;

  const steps = new Map<RowOwner, RowChanges>();
  const stepOf = (owner: RowOwner) => steps.get(owner) ?? steps.set(owner, new RowChanges(owner)).get(owner)!;

  for (const [query, outcome] of answers) {
    if ("error" in outcome) {
      for (const watch of query.users) end(watch, outcome.error);
      continue;
    }
    const before = query.answer;
    const moved = subscriptions.update(query, outcome);
    if (outcome.result !== before.result) steps.set(query, new RowChanges(query, moved, outcome.result));
    if (outcome.rows.size > before.rows.size) for (const watch of query.users) grown.push(watch);
  }

  for (const [scope, verdicts] of readable) {
    for (const [entry, now] of verdicts) {
      for (const fetched of scope.users.size < entry.ownerCount ? scope.users : entry.owners) {
        if (!(fetched instanceof FetchedKeys) || fetched.scope !== scope || fetched.keys.get(entry) !== !now) continue;
        fetched.keys.set(entry, now);
        stepOf(fetched).moved.set(entry, now);
      }
    }
  }

  for (const entry of patches.keys()) {
    for (const owner of entry.owners) {
      if (owner.has(entry) && !steps.get(owner)?.moved.has(entry)) stepOf(owner).patched.push(entry);
    }
  }

  for (const [owner, step] of steps) {
    if (owner instanceof FetchedKeys) deltas.add(owner.client, step);
    if (!(owner instanceof LiveQuery)) continue;
    for (const watch of owner.users)
      if (rebound.size === 0 || !rebound.has(watch)) deltas.add(watch.client, step, watch.id);
  }
  return { deltas, grown };
}
