import type { Changes } from "../../database/capture/change-log.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Snapshot, Tuple } from "../../database/read/snapshot.ts";
import type { Dependency, Route } from "./dependencies.ts";
import { trace } from "./trace.ts";

/** Everyone interested in one route. A change is traced once for them all. */
interface Listing<D> {
  key: string;
  route: Route;
  /** Whether they want the anchor values, rather than to be looked up by them. */
  wantsRows: boolean;
  all: Set<D>;
  partial: Set<D>;
  /** Most values concern one dependent, which needs no Set. */
  byValue: Map<string, D | Set<D>>;
}

/** What `remove` needs to undo an `add`. */
export type Registration<D> = readonly (readonly [listing: Listing<D>, values: readonly string[]])[];

export interface Concerned<D> {
  /** Those whose whole answer may have changed. */
  dirty: Set<D>;
  /** Those that asked for base rows, with the keys of the rows concerned. */
  rows: { base: Table; keys: Tuple[]; dependents: ReadonlySet<D> }[];
}

// A collation that TypeORM was not told of may ignore case or trailing spaces. Lumping values together is always safe.
const valueId = (value: unknown): string => (typeof value === "string" ? value.toLowerCase().trimEnd() : String(value));

const endOf = ({ base, path }: Route): Table => path.at(-1)?.table ?? base;

/** An index from changes to the things that must be asked again, so that a write costs nothing for those it cannot affect. */
export class DependencyIndex<D> {
  readonly #listings = new Map<Table, Map<string, Listing<D>>>();

  add(dependent: D, dependencies: readonly Dependency[]): Registration<D> {
    return dependencies.map((dependency) => {
      const listing = this.#listing(dependency);
      const values = (dependency.values ?? []).map(valueId);
      listing.all.add(dependent);
      if (dependency.partial !== false && !dependency.anchor.every((column) => column.logged))
        listing.partial.add(dependent);
      for (const value of values) {
        const others = listing.byValue.get(value);
        if (others instanceof Set) others.add(dependent);
        else listing.byValue.set(value, others === undefined ? dependent : new Set([others, dependent]));
      }
      return [listing, values] as const;
    });
  }

  remove(dependent: D, registration: Registration<D>): void {
    for (const [listing, values] of registration) {
      for (const value of values) {
        const interested = listing.byValue.get(value);
        const last =
          interested instanceof Set ? interested.delete(dependent) && interested.size === 0 : interested === dependent;
        if (last) listing.byValue.delete(value);
      }
      listing.partial.delete(dependent);
      listing.all.delete(dependent);
      if (listing.all.size === 0) this.#listings.get(endOf(listing.route))!.delete(listing.key);
    }
  }

  /** Once tracing has taken `budgetMs`, routes that need a query count as concerning everyone on them. */
  async concerned(changes: Changes, snapshot: Snapshot, budgetMs: number): Promise<Concerned<D>> {
    const concerned: Concerned<D> = { dirty: new Set(), rows: [] };
    const mark = (dependents: Iterable<D> = []) => {
      for (const dependent of dependents) concerned.dirty.add(dependent);
    };
    const deadline = performance.now() + budgetMs;
    for (const [table, changed] of changes) {
      for (const listing of this.#listings.get(table)?.values() ?? []) {
        const traced =
          changed === "all" ? changed : await trace(listing.route, changed, snapshot, performance.now() < deadline);
        if (traced === undefined) continue;
        if (traced === "all") mark(listing.all);
        else if (listing.wantsRows)
          concerned.rows.push({ base: listing.route.base, keys: traced.tuples, dependents: listing.all });
        else {
          for (const [value] of traced.tuples) {
            const interested = listing.byValue.get(valueId(value));
            if (interested !== undefined) mark(interested instanceof Set ? interested : [interested]);
          }
          if (traced.unknown) mark(listing.partial);
        }
      }
    }
    return concerned;
  }

  #listing({ base, path, columns, anchor, values }: Dependency): Listing<D> {
    const route = { base, path, columns, anchor };
    const indexes = (list: Route["columns"]) => list.map((column) => column.index).join();
    const key = `${base.id}/${path.map((hop) => hop.id).join()}/${indexes(columns)}/${indexes(anchor)}/${values ? "" : "rows"}`;
    const listings = this.#listings.get(endOf(route)) ?? new Map<string, Listing<D>>();
    this.#listings.set(endOf(route), listings);
    let listing = listings.get(key);
    if (!listing) {
      listing = { key, route, wantsRows: !values, all: new Set(), partial: new Set(), byValue: new Map() };
      listings.set(key, listing);
    }
    return listing;
  }
}
