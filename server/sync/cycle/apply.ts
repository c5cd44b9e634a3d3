// The writing half of a turn. It waits for nothing, so the books and the deltas move together.
import type { Failure } from "../../../shared/protocol.ts";
import { Fetched, LiveQuery, type Watch } from "../live/subscribers.ts";
import { Outbox, Step } from "./deltas.ts";
import { difference, type Registry } from "../live/subscriptions.ts";
import type { Holder } from "../cache/row-cache.ts";
import type { Findings } from "./read-changes.ts";

/** Brings the books up to the findings. Gives the deltas to send, and the watches that now hold more rows. */
export function apply(registry: Registry, findings: Findings, explain: (error: unknown) => Failure) {
  const { answers, flipped, rebound, readable } = findings;
  const patches = registry.rows.commit();
  const outbox = new Outbox(registry.rows, patches);
  const grown: Watch[] = [];

  function end(watch: Watch, error: unknown): void {
    outbox.add(watch.client, Step.ending(watch.query.answer.rows, explain(error)), watch.id);
    registry.unwatch(watch);
  }

  // Watches that move between live queries come first, while the one they leave still has its old answer.
  const moves = new Map<string, Step>();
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
      step = new Step(
        binding.query,
        difference(before.rows, outcome.rows),
        outcome.result === before.result ? undefined : outcome.result,
      );
      for (const entry of patches.keys())
        if (before.rows.has(entry) && outcome.rows.has(entry)) step.patched.push(entry);
      moves.set(key, step);
    }
    outbox.add(watch.client, step, watch.id);
    registry.rebind(watch, binding);
    grown.push(watch);
  }
  for (const gate of flipped) gate.open = !gate.open;

  const steps = new Map<Holder, Step>();
  const stepOf = (holder: Holder) => steps.get(holder) ?? steps.set(holder, new Step(holder)).get(holder)!;

  for (const [query, outcome] of answers) {
    if ("error" in outcome) {
      for (const watch of query.users) end(watch, outcome.error);
      continue;
    }
    const before = query.answer;
    const moved = registry.update(query, outcome);
    if (outcome.result !== before.result) steps.set(query, new Step(query, moved, outcome.result));
    if (outcome.rows.size > before.rows.size) for (const watch of query.users) grown.push(watch);
  }

  for (const [scope, verdicts] of readable) {
    for (const [entry, now] of verdicts) {
      for (const fetched of scope.users.size < entry.holderCount ? scope.users : entry.holders) {
        if (!(fetched instanceof Fetched) || fetched.scope !== scope || fetched.keys.get(entry) !== !now) continue;
        fetched.keys.set(entry, now);
        stepOf(fetched).moved.set(entry, now);
      }
    }
  }

  for (const entry of patches.keys()) {
    for (const holder of entry.holders) {
      if (holder.has(entry) && !steps.get(holder)?.moved.has(entry)) stepOf(holder).patched.push(entry);
    }
  }

  for (const [holder, step] of steps) {
    if (holder instanceof Fetched) outbox.add(holder.client, step);
    if (!(holder instanceof LiveQuery)) continue;
    for (const watch of holder.users)
      if (rebound.size === 0 || !rebound.has(watch)) outbox.add(watch.client, step, watch.id);
  }
  return { outbox, grown };
}
