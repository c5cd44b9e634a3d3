const MOST_KEPT = 200;
/** A prepared statement keeps the types that its parameters first had, so it must not long outlive a migration. */
const LIFE_MS = 10_000;

/** The statements that one connection has prepared. A name is never used twice. */
export class StatementNames {
  readonly #names = new Map<string, string>();
  #dropped: string[] = [];
  #count = 0;
  #since = performance.now();

  /** The name to send `text` under, and whether the server has it already. */
  nameOf(text: string): { name?: string; prepared?: boolean } {
    const known = this.#names.get(text);
    if (known) return { name: known, prepared: true };
    if (this.#names.size >= MOST_KEPT) return {};
    const name = `replenish_write_${this.#count++}`;
    this.#names.set(text, name);
    return { name };
  }

  /** Call it between transactions. */
  expire(): void {
    if (performance.now() - this.#since > LIFE_MS) this.forgetAll();
  }

  /** After an error it is not known which statements the server has prepared. */
  forgetAll(): void {
    this.#dropped.push(...this.#names.values());
    this.#names.clear();
    this.#since = performance.now();
  }

  /** The names that the server should be told to drop. */
  takeDropped(): string[] {
    return this.#dropped.splice(0);
  }
}
