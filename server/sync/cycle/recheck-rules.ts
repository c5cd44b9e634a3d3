// Asks again the rules that a change may have altered. Viewers whose rules have one shape share a statement.
import { existsTemplate, matchTemplate } from "../../database/read/lists.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { ask, byShape, type Question } from "../../database/read/template.ts";
import { tupleOf } from "../../query/keys.ts";
import type { CachedRow, RowCache } from "../cache/row-cache.ts";
import { idOfTuple } from "../invalidation/candidates.ts";
import type { Concerned } from "../invalidation/dependency-index.ts";
import { FetchedKeys, RuleCheck, RuleScope, type Subscriber } from "../live/subscribers.ts";
import { settleAll } from "../settle-all.ts";

/** For fetched keys that may have changed: whether each has a readable row now. */
export type Verdicts = Map<RuleScope, Map<CachedRow, boolean>>;

/** Gives each question whether it found a row, or the error that its statement failed with. */
function askAll<Q extends Question>(
  snapshot: Snapshot,
  questions: readonly Q[],
  answer: (question: Q, found: boolean) => void,
  fail: (question: Q, error: unknown) => void,
): Promise<void> {
  const statements = byShape(questions).map(async (group) => {
    try {
      const answers = await ask(snapshot, group, () => true);
      group.forEach((question, i) => answer(question, answers![i]!.length > 0));
    } catch (error) {
      if (snapshot.isOutage(error)) throw error;
      for (const question of group) fail(question, error);
    }
  });
  return settleAll(statements);
}

/** Finds the rule checks whose answers have changed. */
export function recheckRules(
  { dirty }: Concerned,
  snapshot: Snapshot,
  into: { flipped: Set<RuleCheck>; failed: { set(check: RuleCheck, error: unknown): unknown } },
): Promise<void> | undefined {
  const checks = [...dirty].filter((dependent) => dependent instanceof RuleCheck);
  if (checks.length === 0) return undefined;
  const questions = checks.map((check) => {
    return { check, template: (check.template ??= existsTemplate(snapshot, check.table, check.where)), tuple: [] };
  });
  return askAll(
    snapshot,
    questions,
    ({ check }, passes) => passes !== check.passes && into.flipped.add(check),
    ({ check }, error) => into.failed.set(check, error),
  );
}

/** The fetched keys whose rule may give another answer now. */
function doubtedKeys(rows: RowCache, concerned: Concerned): Map<RuleScope, Set<CachedRow>> {
  const doubted = new Map<RuleScope, Set<CachedRow>>();
  const doubt = (scope: RuleScope, row: CachedRow) =>
    doubted.set(scope, (doubted.get(scope) ?? new Set<CachedRow>()).add(row));
  for (const scope of concerned.dirty) {
    if (scope instanceof RuleScope)
      for (const { keys } of scope.users) for (const row of keys.keys()) doubt(scope, row);
  }
  for (const { base, keys, dependents } of concerned.rows) {
    for (const held of rows.onTable(base)) {
      for (const key of keys) {
        const row = held.get(idOfTuple(key));
        for (const owner of row?.owners ?? [])
          if (owner instanceof FetchedKeys && dependents.has(owner.scope)) doubt(owner.scope, row!);
      }
    }
  }
  return doubted;
}

/** Finds out, for the fetched keys that a change concerns, whether each has a readable row now. */
export async function recheckKeys(
  rows: RowCache,
  concerned: Concerned,
  snapshot: Snapshot,
  { readable, unsure }: { readable: Verdicts; unsure: Map<Subscriber, unknown> },
): Promise<void> {
  const note = (scope: RuleScope, row: CachedRow, verdict: boolean) =>
    readable.set(scope, (readable.get(scope) ?? new Map<CachedRow, boolean>()).set(row, verdict));
  const giveUp = (scope: RuleScope, error: unknown) => scope.users.forEach(({ client }) => unsure.set(client, error));

  // A row that is gone is unreadable under any rule, and one that has come is readable if the rule is `true`.
  for (const [row, stored] of rows.incoming) {
    if (stored && row.stored) continue;
    for (const owner of row.owners)
      if (owner instanceof FetchedKeys && (!stored || owner.scope.rule === true))
        note(owner.scope, row, stored !== undefined);
  }

  const questions = [...doubtedKeys(rows, concerned)].flatMap(([scope, doubted]) => {
    const spec = { table: scope.resource.table, where: scope.rule, order: [], columns: scope.resource.table.key };
    const template = (scope.template ??= matchTemplate(snapshot, spec));
    return Array.from(doubted, (row) => ({ scope, row, template, tuple: tupleOf(row.key) }));
  });
  if (questions.length === 0) return;
  const passed: typeof questions = [];
  await askAll(
    snapshot,
    questions,
    (question, found) => (found ? passed.push(question) : note(question.scope, question.row, false)),
    ({ scope }, error) => giveUp(scope, error),
  );

  const toLoad = passed.map(({ row }) => row);
  await rows.load(snapshot, toLoad).catch((error: unknown) => {
    if (snapshot.isOutage(error)) throw error;
    for (const scope of new Set(passed.map((question) => question.scope))) giveUp(scope, error);
  });
  for (const { scope, row } of passed)
    note(scope, row, (rows.incoming.has(row) ? rows.incoming.get(row) : row.stored) !== undefined);
}
