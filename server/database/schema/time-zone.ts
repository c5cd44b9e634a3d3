// Between instants and what a zone's clocks show, for stored times that have no zone.
// A "wall" time is a clock's reading, held as the number of milliseconds that the same reading would be in UTC.
import { LRUCache } from "lru-cache";

const DAY = 86_400_000;
const OFFSET = /GMT([+-])(\d\d):(\d\d)(?::(\d\d))?/;

export class TimeZone {
  /** Its IANA name. */
  readonly name: string;
  readonly #format: Intl.DateTimeFormat;
  /** The offset at the start of each day. Asking Intl takes microseconds, which is too long for every value. */
  readonly #offsets = new LRUCache<number, number>({ max: 20_000, memoMethod: (day) => this.#ask(day * DAY) });

  constructor(name: string) {
    this.name = name;
    this.#format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  }

  #ask(instant: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = OFFSET.exec(this.#format.format(instant)) ?? [];
    return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  }

  /** How many milliseconds the zone's clocks are ahead of UTC at `instant`. */
  offsetAt(instant: number): number {
    const day = Math.floor(instant / DAY);
    const atStart = this.#offsets.memo(day);
    return atStart === this.#offsets.memo(day + 1) ? atStart : this.#ask(instant);
  }

  wallAt(instant: number): number {
    return instant + this.offsetAt(instant);
  }

  /** As in JavaScript's Date, a reading that the clocks showed twice or skipped takes the offset before the change. */
  instantOf(wall: number): number {
    const before = wall - this.offsetAt(wall - DAY);
    if (this.wallAt(before) === wall) return before;
    const after = wall - this.offsetAt(wall + DAY);
    return this.wallAt(after) === wall ? after : before;
  }

  /** The first instant after `from`, and up to `to`, that has another offset. There must be one. */
  changeBetween(from: number, to: number): number {
    const offset = this.offsetAt(from);
    while (to - from > 1) {
      const middle = Math.floor((from + to) / 2);
      if (this.offsetAt(middle) === offset) from = middle;
      else to = middle;
    }
    return to;
  }

  /**
   * When the clocks go back, an hour is shown twice, and no stored time stands for the second of the two. For an
   * instant in that hour, this gives the hour's end.
   */
  endOfRepeatedHour(instant: number): number | undefined {
    const first = this.instantOf(this.wallAt(instant));
    return first === instant ? undefined : this.changeBetween(first, instant) + (instant - first);
  }

  /** ISO 8601 with the zone's offset, as in `2030-01-02T09:00:00.000+09:00`. */
  spell(instant: number): string {
    const offset = this.offsetAt(instant);
    return new Date(instant + offset).toISOString().slice(0, -1) + spellOffset(offset);
  }
}

/** Milliseconds as `+09:00`, or as `+09:18:59` for the local mean times of long ago. */
export function spellOffset(offset: number): string {
  const clock = new Date(Math.abs(offset)).toISOString().slice(11, 19);
  return (offset < 0 ? "-" : "+") + clock.replace(/:00$/, "");
}

/** The zone that `serve` was given. Undefined for UTC, in which nothing needs converting. */
export function resolveTimeZone(name: unknown): TimeZone | undefined {
  if (name === undefined) return undefined;
  // An offset such as +09:00 is refused, since PostgreSQL would read its sign the other way round.
  if (typeof name === "string" && /^[a-z]/i.test(name)) {
    try {
      const resolved = new Intl.DateTimeFormat("en-US", { timeZone: name }).resolvedOptions().timeZone;
      if (resolved === "UTC") return undefined;
      // To PostgreSQL an abbreviation such as JST is no zone's name.
      return new TimeZone(name.includes("/") ? name : resolved);
    } catch {
      // The same message as for any other value.
    }
  }
  throw new Error(`\`timeZone\` must be the IANA name of a zone, such as "Asia/Tokyo", not ${JSON.stringify(name)}`);
}
