// How a mutation writes and reads `timestamp` columns, whose values have no zone. No `zone` means UTC.
import { literal } from "../dialect.ts";
import type { TimeZone } from "../schema/time-zone.ts";

/** The statement that makes `now()` and `timestamp` defaults use the zone, for the rest of a transaction. */
export const setTimeZoneSql = (zone: TimeZone | undefined): string =>
  `SET LOCAL timezone = ${literal(zone?.name ?? "UTC")}`;

/**
 * A statement's parameter, with each Date spelt in the zone. The driver would use the process's own zone. A
 * `timestamp` column drops the offset, and a `timestamptz` column applies it.
 */
export function spellDates(value: unknown, zone: TimeZone | undefined): unknown {
  if (value instanceof Date) return zone ? zone.spell(value.getTime()) : value.toISOString();
  return Array.isArray(value) ? value.map((item) => spellDates(item, zone)) : value;
}

/** A parser for the text of a `timestamp`, given the driver's parser for `timestamptz`. */
export function timestampParser(parseZoned: (text: string) => unknown, zone: TimeZone | undefined) {
  return (text: string): unknown => {
    const wall = parseZoned(text.replace(/(:\d\d(\.\d+)?)( BC)?$/, "$1+00$3"));
    const isTime = wall instanceof Date && !Number.isNaN(wall.getTime());
    return zone && isTime ? new Date(zone.instantOf(wall.getTime())) : wall;
  };
}

/** A parser for the text of a `timestamp[]`, given the driver's parser for `text[]` and a `timestampParser`. */
export function timestampListParser(parseList: (text: string) => unknown, parseItem: (text: string) => unknown) {
  const each = (item: unknown): unknown =>
    Array.isArray(item) ? item.map(each) : typeof item === "string" ? parseItem(item) : item;
  return (text: string): unknown => each(parseList(text));
}
