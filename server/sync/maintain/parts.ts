// An aggregate is adjusted by the part that the changed rows have in it now, less the part that they had before.
import type { Changes } from "../../database/capture/change-log.ts";
import type { Tuple } from "../../database/read/reader.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { parseGroup, partTemplate, tableAt, type GroupReadings } from "../../database/read/tallies.ts";
import { imageId } from "../cache/row-cache.ts";
import { concerns, type Candidates } from "../invalidation/candidates.ts";
import type { QueryNode, Tally } from "../live/query-tree.ts";
import type { Draft } from "./draft.ts";
import { adjust, combine, NO_ROWS, type RunningReading } from "./readings.ts";
import { settleAll } from "../settle-all.ts";
import type { NodeQuestion } from "./statements.ts";

/** Past this many changed rows for one node, or for all, adding up anew is cheaper. */
const MOST_FOR_NODE = 5000;
const MOST_FOR_ALL = 50_000;

/** One group's readings, one for each of the node's aggregates. Undefined where two parts could not be combined. */
export interface GroupPart {
  values: Tuple;
  readings: (RunningReading | undefined)[];
}

/** By `groupId`. */
export type GroupParts = Map<string, GroupPart>;

export interface Parts {
  now: GroupParts;
  before: GroupParts;
}

export const groupId = (values: Tuple): string => JSON.stringify(values);

export function addToParts(parts: GroupParts, { node, places }: Tally, { group, readings }: GroupReadings): void {
  const id = groupId(group);
  let part = parts.get(id);
  if (!part) parts.set(id, (part = { values: group, readings: node.aggregates.map(() => NO_ROWS) }));
  places.forEach((place, i) => {
    const soFar = part.readings[place];
    part.readings[place] = soFar && combine(node.aggregates[place]!.measure, soFar, readings[i]!);
  });
}

export interface PartQuestion extends NodeQuestion {
  tally: Tally;
}

/** Asks for the part of the chains through the row `key` of `level`. */
export function partQuestion(snapshot: Snapshot, tally: Tally, level: number, key: Tuple): PartQuestion {
  const template = (tally.levels[level]!.template ??= partTemplate(snapshot, tally.spec, level));
  return { node: tally.node, tally, template, tuple: key };
}

function questionsFor(snapshot: Snapshot, tally: Tally, candidates: Candidates, roots: readonly Tuple[]) {
  const changed = tally.levels.map((level, i) => {
    if (i === 0 && tally.node.groupBy) return roots;
    const rows = [...(candidates.get(tableAt(tally.spec, i))?.values() ?? [])];
    return rows.filter((candidate) => concerns(candidate, level)).map(({ key }) => key);
  });
  return changed.flatMap((keys, level): PartQuestion[] => {
    const earlier = changed.slice(0, level);
    if (keys.length === 0 || earlier.every((each) => each.length === 0))
      return keys.map((key) => partQuestion(snapshot, tally, level, key));
    // A chain through two changed rows, such as a new invoice and its new line, must count only once.
    const template = partTemplate(snapshot, tally.spec, level, earlier);
    return keys.map((tuple) => ({ node: tally.node, tally, template, tuple }));
  });
}

/** Where `abc` and `ABC` are one key, asking about both would count their row twice. That takes one of them to have gone. */
function mayHaveRespelledKey({ spec, levels }: Tally, changes: Changes): boolean {
  return levels.some((_, level) => {
    const table = tableAt(spec, level);
    const changed = table.key.every((column) => column.exact) ? [] : (changes.get(table) ?? []);
    if (changed === "all") return true;
    const ids = changed.map((change) => [change.before, change.after].map((image) => image && imageId(table, image)));
    return (
      ids.some(([before, after]) => before !== undefined && before !== after) &&
      ids.some(([, after]) => after !== undefined)
    );
  });
}

/**
 * The changed rows' parts in each node's aggregates, or for a node nothing if they cannot be had. `nodes` has, for
 * `totals`, the changed rows of the node's own table.
 */
export async function readParts(draft: Draft, nodes: ReadonlyMap<QueryNode, readonly Tuple[]>, candidates: Candidates) {
  const { statements } = draft;
  const { snapshot, previous, changes } = draft.interval;
  const parts = new Map<QueryNode, Parts>();
  let questions: PartQuestion[] = [];
  for (const [node, roots] of nodes) {
    const own = node.tallies.flatMap((tally) => questionsFor(snapshot, tally, candidates, roots));
    const tooMany = own.length > MOST_FOR_NODE || questions.length + own.length > MOST_FOR_ALL;
    const respelled = own.length > 1 && node.tallies.some((tally) => mayHaveRespelledKey(tally, changes));
    if (own.length > 0 && (tooMany || respelled || !previous)) {
      statements.countRerun(node, tooMany ? "many_rows" : respelled ? "aggregate" : "no_old_rows");
      continue;
    }
    parts.set(node, { now: new Map(), before: new Map() });
    questions = questions.concat(own);
  }

  const into = (side: keyof Parts) => ({
    parse: ({ tally }: PartQuestion, row: unknown[]) => parseGroup(snapshot, tally.spec, row),
    answer({ tally }: PartQuestion, groups: GroupReadings[]) {
      const known = parts.get(tally.node);
      for (const group of known ? groups : []) addToParts(known![side], tally, group);
    },
  });
  const unanswered = ({ node }: PartQuestion) => parts.delete(node) && statements.countRerun(node, "no_old_rows");
  await settleAll([
    statements.ask(snapshot, questions, into("now")),
    previous && statements.ask(previous, questions, { ...into("before"), unanswered }),
  ]);
  return parts;
}

/** One group's readings after the change, or undefined if they must be computed anew. */
export function adjusted(node: QueryNode, current: readonly RunningReading[], { now, before }: Parts, id: string) {
  const [added, removed] = [now.get(id), before.get(id)];
  const readings = node.aggregates.map(({ measure }, i) => {
    const [plus, minus] = [added ? added.readings[i] : NO_ROWS, removed ? removed.readings[i] : NO_ROWS];
    return plus && minus && adjust(measure, current[i]!, plus, minus);
  });
  return readings.includes(undefined) ? undefined : (readings as RunningReading[]);
}
