// Times as text: as a database stores them, and as ISO 8601 on the wire.
import { spellOffset, type TimeZone } from "./time-zone.ts";

const TIME =
  /^(\d{4}-(?:0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01]))(?:[T ]((?:[01]\d|2[0-3]):[0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/;
/** As SQLite and TypeORM write it, on a day that every year has. It needs no taking apart. */
const USUAL_TIME =
  /^\d{4}-(?!02-29|02-30)(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|30) (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?$/;
const WIRE_TIME = /^(\d{4}-.{18})(\d*)(Z|[+-]\d\d:\d\d)$/;

const spell = (time: number): string => new Date(time).toISOString().slice(0, -1);

/**
 * ISO 8601 in UTC, to the millisecond unless `precise`. Text that names no zone is in `zone`, or else in UTC.
 *
 * A time that the zone's clocks skipped means the same instant as the time an hour later. Keys and cursors must tell
 * the two apart, so the `precise` form of a skipped time keeps its offset: `2030-03-10T02:30:00.000-05:00`.
 */
export function isoTime(text: string, precise: boolean, zone?: TimeZone): string | undefined {
  if (!zone && USUAL_TIME.test(text))
    return `${text.slice(0, 10)}T${text.slice(11)}${text.length === 19 ? ".000Z" : "Z"}`;
  const match = TIME.exec(text);
  if (!match) return undefined;
  const [, date, day, minute = "00:00", second = "00", fraction = "", offset] = match;
  if (day! > "28" && new Date(date!).getUTCDate() !== Number(day)) return undefined;
  const time = `${date}T${minute}:${second}.${fraction.slice(0, 3).padEnd(3, "0")}`;
  const finer = precise ? fraction.slice(3, 6).replace(/0+$/, "") : "";

  if (offset === undefined && zone) {
    const wall = Date.parse(`${time}Z`);
    const instant = zone.instantOf(wall);
    const skipped = precise && zone.wallAt(instant) !== wall;
    return skipped ? `${time}${finer}${spellOffset(wall - instant)}` : `${spell(instant)}${finer}Z`;
  }
  if (offset === undefined || offset === "Z" || offset === "+00") return `${time}${finer}Z`;
  const instant = Date.parse(`${time}${offset.slice(0, 3)}:${offset.length > 3 ? offset.slice(-2) : "00"}`);
  return Number.isNaN(instant) ? undefined : `${spell(instant)}${finer}Z`;
}

/** A time from a client in the spelling that `isoTime` gives it. One that names no zone is in UTC. */
export function acceptTime(given: string, zone: TimeZone | undefined): string | undefined {
  if (zone && isoTime(given.slice(0, -6), true, zone) === given) return given;
  const time = isoTime(given, true);
  return time !== undefined && /^(?!0000)\d{4}/.test(time) ? time : undefined;
}

/** What the zone's clocks show at a wire time, with no offset. Any other text stays as it is. */
export function wallTime(wire: string, zone: TimeZone): string {
  const [, time, finer, offset] = WIRE_TIME.exec(wire) ?? [];
  const instant = Date.parse(`${time}Z`);
  if (Number.isNaN(instant)) return wire;
  return `${offset === "Z" ? spell(zone.wallAt(instant)) : time}${finer}`;
}
