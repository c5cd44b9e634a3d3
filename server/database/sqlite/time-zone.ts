// Times with no zone on SQLite, where `serve` was told that they are not in UTC.
import type { DataSource, EntityMetadata } from "typeorm";
import { ExactTime } from "../schema/exact-times.ts";
import type { TimeZone } from "../schema/time-zone.ts";

type ColumnMetadata = EntityMetadata["columns"][number];

/** As TypeORM and SQLite's own functions write a time. */
const ZONELESS = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?$/;
const WEEK = 7 * 86_400_000;

const isTime = ({ type }: ColumnMetadata): boolean => type === Date || type === "datetime";
const isZoneless = (value: unknown): value is string => typeof value === "string" && ZONELESS.test(value);
const asUtc = (text: string): number => Date.parse(`${text.replace(" ", "T")}Z`);
const spell = (time: number): string => new Date(time).toISOString().slice(0, -1).replace("T", " ");

/** Makes TypeORM write and read times in `zone` through Replenish's own DataSource. By itself it always uses UTC. */
export function writeTimesIn({ driver }: DataSource, zone: TimeZone): void {
  const persist = driver.preparePersistentValue.bind(driver);
  const hydrate = driver.prepareHydratedValue.bind(driver);
  const escape = driver.escapeQueryWithParameters.bind(driver) as (...given: unknown[]) => [string, unknown[]];
  const spellDates = (value: unknown): unknown => {
    if (value instanceof ExactTime) return value;
    if (value instanceof Date) return spell(zone.wallAt(value.getTime()));
    return Array.isArray(value) ? value.map(spellDates) : value;
  };

  driver.preparePersistentValue = (value: unknown, column: ColumnMetadata): unknown => {
    const text: unknown = persist(value, column);
    return isTime(column) && isZoneless(text) && text !== value ? spell(zone.wallAt(asUtc(text))) : text;
  };
  driver.prepareHydratedValue = (value: unknown, column: ColumnMetadata): unknown => {
    const wall = isTime(column) && isZoneless(value) ? asUtc(value) : Number.NaN;
    return hydrate(Number.isNaN(wall) ? value : spell(zone.instantOf(wall)), column);
  };
  driver.escapeQueryWithParameters = (sql: string, parameters: Record<string, unknown>, ...rest: unknown[]) => {
    const spelt = Object.entries({ ...parameters }).map(([name, value]) => [name, spellDates(value)]);
    return escape(sql, Object.fromEntries(spelt), ...rest);
  };
}

const offsetCases = new WeakMap<TimeZone, string>();

/** SQL for the zone's offset in seconds at the Unix time `t`. SQLite knows no zones, so each change is listed. */
function offsetCase(zone: TimeZone): string {
  const end = Date.UTC(new Date().getUTCFullYear() + 20, 0);
  const changes: string[] = [];
  for (let time = 0; time < end; time += WEEK) {
    if (zone.offsetAt(time) === zone.offsetAt(time + WEEK)) continue;
    const change = zone.changeBetween(time, time + WEEK);
    changes.unshift(`WHEN t >= ${change / 1000} THEN ${zone.offsetAt(change) / 1000}`);
  }
  const first = String(zone.offsetAt(0) / 1000);
  return changes.length > 0 ? `CASE ${changes.join(" ")} ELSE ${first} END` : first;
}

/** SQL for the Julian day that the zone's clocks show at a stored time, which may name a zone of its own. */
export function wallDaySql(reference: string, zone: TimeZone): string {
  if (!offsetCases.has(zone)) offsetCases.set(zone, offsetCase(zone));
  const offset = `(SELECT ${offsetCases.get(zone)} FROM (SELECT unixepoch(${reference}) AS t))`;
  const zoned = `${reference} GLOB '*:*[Zz+-]*'`;
  return `iif(${zoned}, julianday(${reference}, ${offset} || ' seconds'), julianday(${reference}))`;
}
