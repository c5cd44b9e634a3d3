// A Date has only milliseconds, and TypeORM spells it in one way. That cannot name a row whose key has microseconds,
// or is spelled otherwise in SQLite.
import type { DataSource } from "typeorm";

/** A Date that is bound to a statement as `stored`. `wire` is its value as rows show it. */
export class ExactTime extends Date {
  readonly wire: string;
  readonly stored: unknown;

  constructor(wire: string, stored: unknown) {
    super(wire);
    this.wire = wire;
    this.stored = stored;
  }

  /** Under a test's fake timers, the inherited check would take every Date for one of these. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Date && Object.hasOwn(value, "stored");
  }
}

/** Makes TypeORM's statements bind each `ExactTime` as it is stored. */
export function bindExactTimes({ driver }: DataSource): void {
  const escape = driver.escapeQueryWithParameters.bind(driver) as (...given: unknown[]) => [string, unknown[]];
  const isExact = (value: unknown) => value instanceof ExactTime;
  driver.escapeQueryWithParameters = (sql: string, parameters: Record<string, unknown>, ...rest: unknown[]) => {
    if (!Object.values(parameters ?? {}).some(isExact)) return escape(sql, parameters, ...rest);
    const bound = Object.entries(parameters).map(([name, value]) => [name, isExact(value) ? value.stored : value]);
    return escape(sql, Object.fromEntries(bound), ...rest);
  };
}

export const hasMicroseconds = (text: string): boolean => /\.\d{4}/.test(text);

const parsedFrom = new WeakMap<Date, string>();

/** Wraps a driver's parser of times, so that `textBehind` knows the microseconds that its Dates have lost. */
export function rememberingText(parse: (text: string) => unknown): (text: string) => unknown {
  return (text) => {
    const time = parse(text);
    if (time instanceof Date && hasMicroseconds(text)) parsedFrom.set(time, text);
    return time;
  };
}

export const textBehind = (time: Date): string | undefined => parsedFrom.get(time);

/** A wire time with microseconds, rounded to `places` digits of a second as PostgreSQL's `timestamp(places)` does. */
export function roundedTime(wire: string, places: number): string {
  const unit = 10 ** (6 - places);
  const given = Number(/\.(\d+)/.exec(wire)![1]!.padEnd(6, "0"));
  const microseconds = Math.round(given / unit) * unit;
  const time = new Date(Date.parse(wire.replace(/\.\d+/, "")) + Math.floor(microseconds / 1000));
  return time.toISOString().replace("Z", `${String(microseconds % 1000).padStart(3, "0")}Z`);
}
