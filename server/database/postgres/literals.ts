// Whether PostgreSQL takes a text as a value of a type. A cast that fails would fail its whole statement, which can
// be about other clients' rows too. Each check passes every spelling that PostgreSQL itself gives, and some others.
import { isIP } from "node:net";

type Check = (text: string) => boolean;

const matching = (pattern: RegExp): Check => pattern.test.bind(pattern);
const fitsBits = (number: bigint, bits: number): boolean => BigInt.asIntN(bits, number) === number;

const NOT_FINITE = /^(NaN|-?Infinity)$/;
const CLOCK = String.raw`(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,9})?)?|24:00(:00)?)`;
const OFFSET = String.raw`(Z|[+-](0\d|1[0-5])(:[0-5]\d){0,2})?`;
const TIMESTAMP = new RegExp(String.raw`^(\d{4,7})-(\d\d)-(\d\d)(?:[T ]${CLOCK}${OFFSET})?(?: BC)?$`);

const isInteger: Check = (text) => /^(0|-?[1-9]\d{0,18})$/.test(text) && fitsBits(BigInt(text), 64);

function isFloat(text: string, round: (number: number) => number): boolean {
  if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(text)) return NOT_FINITE.test(text);
  const number = round(Number(text));
  return Number.isFinite(number) && (number !== 0 || !/^[^e]*[1-9]/.test(text));
}

function isDay(text: string, lastYear: number): boolean {
  const match = TIMESTAMP.exec(text);
  if (!match) return /^-?infinity$/.test(text);
  const [year, month, day] = match.slice(1, 4).map(Number) as [number, number, number];
  const ancient = text.endsWith("BC");
  // The calendar repeats every 400 years, and 1 BC is its year 0.
  const date = new Date(Date.UTC(2000 + ((ancient ? 1 - year : year) % 400), month - 1, day));
  return (
    year > 0 && year <= (ancient ? 4713 : lastYear) && date.getUTCMonth() === month - 1 && date.getUTCDate() === day
  );
}

function addressBits(address: string): bigint {
  const groups = (part: string) =>
    (part === "" ? [] : part.split(":")).flatMap((group) => {
      if (!group.includes(".")) return [Number.parseInt(group, 16)];
      const [a, b, c, d] = group.split(".").map(Number) as [number, number, number, number];
      return [a * 256 + b, c * 256 + d];
    });
  const [head, tail] = address.split("::").map(groups) as [number[], number[]?];
  const all = tail ? [...head, ...Array<number>(8 - head.length - tail.length).fill(0), ...tail] : head;
  return all.reduce((bits, group) => (bits << 16n) | BigInt(group), 0n);
}

function isAddress(text: string, network: boolean): boolean {
  const [, address = "", prefix] = /^([\da-f:.]+)(?:\/(0|[1-9]\d{0,2}))?$/i.exec(text) ?? [];
  const version = isIP(address);
  const hostBits = prefix === undefined ? 0 : (version === 4 ? 32 : 128) - Number(prefix);
  if (version === 0 || hostBits < 0) return false;
  return !network || BigInt.asUintN(hostBits, addressBits(address)) === 0n;
}

const amount = (unit: string) => String.raw`(?:([+-]?\d{1,10}) ?${unit}s?(?: |$))?`;
const INTERVAL = new RegExp(
  `^${["year", "mon(?:th)?", "week", "day"].map(amount).join("")}` +
    String.raw`(?:[+-]?(\d{1,10}):[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?|${["hour", "min(?:ute)?", "sec(?:ond)?"].map(amount).join("")})$`,
);
const ISO_INTERVAL = /^P(?=.)(\d{1,6}Y)?(\d{1,6}M)?(\d{1,6}W)?(\d{1,6}D)?(T(?=.)(\d{1,6}H)?(\d{1,6}M)?(\d{1,6}S)?)?$/;

function isInterval(text: string): boolean {
  const match = text === "" ? null : INTERVAL.exec(text);
  if (!match) return ISO_INTERVAL.test(text);
  const [years = 0, months = 0, weeks = 0, days = 0, ...clock] = match
    .slice(1)
    .map((part) => Math.abs(Number(part ?? 0)));
  return [years * 12 + months, weeks * 7 + days, ...clock].every((part) => part < 2 ** 31);
}

/** As the C and en_US locales spell it. */
function isMoney(text: string): boolean {
  const [, sign, whole, cents = ""] = /^(-?)\$?(\d[\d,]{0,30})(?:\.(\d\d?))?$/.exec(text) ?? [];
  return whole !== undefined && fitsBits(BigInt(sign + whole.replaceAll(",", "") + cents.padEnd(2, "0")), 64);
}

/** By a built-in type's name in `pg_type`. */
export const LITERALS: Readonly<Record<string, Check>> = {
  int8: isInteger,
  numeric: (text) => /^-?\d{1,131000}(\.\d{1,16000})?(e[+-]?\d\d?)?$/.test(text) || NOT_FINITE.test(text),
  float4: (text) => isFloat(text, Math.fround),
  float8: (text) => isFloat(text, Number),
  bool: matching(/^(true|false)$/),
  uuid: matching(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/),
  date: (text) => isDay(text, 5_874_897),
  timestamp: (text) => isDay(text, 294_275),
  timestamptz: (text) => isDay(text, 294_275),
  time: matching(new RegExp(`^${CLOCK}$`)),
  timetz: matching(new RegExp(`^${CLOCK}${OFFSET}$`)),
  interval: isInterval,
  money: isMoney,
  inet: (text) => isAddress(text, false),
  cidr: (text) => isAddress(text, true),
  macaddr: matching(/^[\da-f]{2}([:-])[\da-f]{2}(\1[\da-f]{2}){4}$/i),
  macaddr8: matching(/^[\da-f]{2}([:-])[\da-f]{2}(\1[\da-f]{2}){6}$/i),
  bit: matching(/^[01]*$/),
  varbit: matching(/^[01]*$/),
};
