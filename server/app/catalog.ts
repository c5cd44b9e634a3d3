import type { ResourceInfo } from "../../shared/protocol.ts";
import type { Column, Relation, Table } from "../database/schema/model.ts";
import type { SearchIndex } from "../database/search/search-index.ts";
import type { AppOptions } from "./app.ts";
import type { Mutation } from "./mutation.ts";
import type { Declaration } from "./resource.ts";
import type { WriteRule } from "./write-rules.ts";

/** A resource's declaration, checked and tied to its table. */
export interface Published {
  readonly name: string;
  readonly table: Table;
  readonly declaration: Declaration;
  readonly fields: ReadonlyMap<string, Column>;
  /** What is read to render a row: the fields in order, then what computed fields may need. */
  readonly columns: readonly Column[];
  readonly computed: readonly (readonly [name: string, compute: (row: never) => unknown])[];
  readonly findBy: Column | undefined;
  /** The index behind `search: { fullText }`. */
  readonly searchIndex: SearchIndex | undefined;
  readonly relations: Map<string, { relation: Relation; target: Published }>;
  readonly writes: readonly WriteRule[];
}

/** An insert, update or delete that clients may ask for, as the mutation `<resource>.<operation>`. */
export interface RowWrite extends WriteRule {
  readonly resource: Published;
}

/** An app, checked against its entities. */
export interface Catalog {
  readonly app: AppOptions;
  readonly resources: ReadonlyMap<string, Published>;
  readonly mutations: ReadonlyMap<string, Mutation>;
  /** By name, such as `posts.insert`. A mutation of the same name is run in its place. */
  readonly rowWrites: ReadonlyMap<string, RowWrite>;
  /** What a client is told when it joins. */
  readonly info: Record<string, ResourceInfo>;
  /** The same for protocol 2. A client of protocol 1 would take the hints for other fields, and get every row again. */
  readonly infoWithHints: Record<string, ResourceInfo>;
  /** A hash of what rows look like. A cursor made under another is of no use. */
  readonly shape: number;
  /** Works `shape` and the hints out again, after columns have been corrected from the database. */
  updateShape(): void;
}
