// From the app's names, which may be any text, to GraphQL's.

/** Gives each name of one scope a valid spelling that no other has. */
export class GraphQLNames {
  readonly #taken: Set<string>;
  /**
   * Names that are reserved for `own`, so that `unit price` cannot take `unit_price` from a field that has that name.
   */
  readonly #reserved: Set<string>;

  constructor(reserved: Iterable<string> = [], taken: Iterable<string> = []) {
    this.#reserved = new Set(reserved);
    this.#taken = new Set(taken);
  }

  /** Takes one of the reserved names. */
  own(name: string): string {
    this.#reserved.delete(name);
    return this.fresh(name);
  }

  /** `isAppsOwn` tells of further names to avoid: those that the app's `typeDefs` declare. */
  fresh(wanted: string, isAppsOwn = (_name: string) => false): string {
    let name = wanted
      .replace(/\W/g, "_")
      .replace(/^(?=\d|$)/, "_")
      .replace(/^__+/, "_");
    if (name === "_") name = "_0";
    while (this.#taken.has(name) || this.#reserved.has(name) || isAppsOwn(name)) name += "_";
    this.#taken.add(name);
    return name;
  }
}

/** Regular English plurals only. Any other name comes back as it is. */
export const singular = (name: string): string =>
  name.endsWith("ies") && !/(movie|cookie|serie|specie)s$/i.test(name)
    ? `${name.slice(0, -3)}y`
    : name.replace(/(?<=ss|sh|ch|x|tus)es$|(?<=[^sui]|[^t]u)(?<!new|serie|specie)s$/, "");

export const pascal = (name: string): string =>
  name.replace(/(?:^|[^A-Za-z\d]+)([A-Za-z\d])/g, (_, first: string) => first.toUpperCase());
