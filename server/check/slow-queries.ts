// Says in the log why a query is slow. Nothing that it writes has a value of the query's in it.
import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import type { Database } from "../database/database.ts";
import type { Condition } from "../database/read/condition.ts";
import type { TimedStatement } from "../database/read/snapshot.ts";
import type { Plan } from "../query/plan.ts";
import { planShape } from "../query/shape.ts";
import { indexFindings } from "./index-findings.ts";
import { indexesForQuery } from "./wanted-indexes.ts";

const REPEAT_MS = 10 * 60_000;

interface SlowQuery {
  plan: Plan;
  slowest: TimedStatement | undefined;
}

function searchesText(condition: Condition): boolean {
  if (typeof condition === "boolean") return false;
  if ("parts" in condition) return condition.parts.some(searchesText);
  return condition.op === "contains" || (condition.op === "exists" && searchesText(condition.where));
}

async function explain(database: Database, postgres: boolean, { plan, slowest }: SlowQuery) {
  const snapshot = await database.sideSnapshot();
  try {
    const connection = { query: (sql: string, values: readonly unknown[] = []) => snapshot.run(sql, values) };
    const missing = await indexFindings(connection, indexesForQuery(plan), postgres);
    const advice = missing.map(({ remedy }) => remedy.replace(/^Run: /, ""));
    if (searchesText(plan.where))
      advice.push("No index finds a part of a text. Give the resource `search: {fullText}`.");
    return { plan: slowest && (await snapshot.planOf(slowest)), advice };
  } finally {
    await snapshot.end();
  }
}

/** Gives the function to call for each slow query. It looks into one at a time, and into each shape once in a while. */
export function slowQueryLog(database: Database, postgres: boolean, log: Logger) {
  const logged = new LRUCache<string, true>({ max: 1000, ttl: REPEAT_MS });
  let last: Promise<unknown> = Promise.resolve();
  return ({ plan, slowest }: SlowQuery, ended: boolean): void => {
    const query = planShape(plan);
    if (logged.has(`${ended} ${query}`) || !log.isLevelEnabled("warn")) return;
    logged.set(`${ended} ${query}`, true);
    last = last.then(async () => {
      const found = await explain(database, postgres, { plan, slowest }).catch(() => ({}));
      log.warn(
        { query, ms: slowest && Math.round(slowest.ms), sql: slowest?.sql, ...found },
        ended ? "a query was too slow, and was refused or ended" : "a query is slow",
      );
    });
  };
}
