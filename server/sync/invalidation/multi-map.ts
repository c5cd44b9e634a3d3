const NONE: readonly never[] = [];

/** A map to sets of values. Most keys have one value, which needs no Set. */
export class MultiMap<K, V extends object> {
  readonly #values = new Map<K, V | Set<V>>();

  /** How many keys have a value. */
  get size(): number {
    return this.#values.size;
  }

  add(key: K, value: V): void {
    const others = this.#values.get(key);
    if (others instanceof Set) others.add(value);
    else this.#values.set(key, others === undefined || others === value ? value : new Set([others, value]));
  }

  delete(key: K, value: V): void {
    const values = this.#values.get(key);
    const wasLast = values instanceof Set ? values.delete(value) && values.size === 0 : values === value;
    if (wasLast) this.#values.delete(key);
  }

  get(key: K): Iterable<V> {
    const values = this.#values.get(key);
    if (values === undefined) return NONE;
    return values instanceof Set ? values : [values];
  }

  count(key: K): number {
    const values = this.#values.get(key);
    return values instanceof Set ? values.size : Number(values !== undefined);
  }
}
