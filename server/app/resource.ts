import type { EntitySchema } from "typeorm";
import type { Scalar } from "../../shared/keys.ts";
import type { JsonOperators, Logic, Operators } from "../../shared/schema.ts";
import type { Viewer } from "./viewer.ts";
import type { Operation, WriteOptions } from "./write-rules.ts";

export type Entity<E = object> = (new (...args: never[]) => E) | EntitySchema<E>;

/** In a rule, `null` and `undefined` match nothing. */
type Operand = Scalar | Date | null | undefined;
type RuleComparison = Operand | Operators<Operand>;

type PropertyFilter<T> = unknown extends T
  ? unknown
  : [T] extends [Date | Uint8Array | Scalar | bigint]
    ? RuleComparison
    : T extends readonly (infer Child)[]
      ? { some?: Filter<Child>; none?: Filter<Child>; is_null?: boolean; has?: Operand } | JsonOperators<Operand>
      : Filter<T> | { is_null: boolean } | JsonOperators<Operand>;

/**
 * The `where` language over an entity's own properties, hidden ones too. It is what a `read` rule gives.
 *
 * @example
 * const mine = (viewer?: Viewer): Filter<Issue> => ({ project: { members: { some: { user_id: viewer?.id } } } });
 */
export type Filter<E> = { [P in keyof E]?: PropertyFilter<NonNullable<Awaited<E[P]>>> } & Logic<Filter<E>>;

type Property<E> = keyof E & string;

export interface FullText<Field> {
  /** The published text fields whose words are indexed. */
  fullText: readonly Field[];
  /** The language whose stems are found, or `"simple"` for whole words. SQLite stems only English. Default `"english"`. */
  language?: string;
}

/** The options of `resource`. `fields` and `read` are required. */
export interface ResourceOptions<E, Field, Computed, Relations, Sorts> {
  /** The columns that leave the server. They must include the primary key. */
  fields: readonly Field[];
  /**
   * Which rows a viewer may read: all, none, or those that match a filter. A function is called once per connection,
   * and must depend only on its argument, which is undefined for a viewer who is signed out.
   */
  read: boolean | ((viewer: Viewer | undefined) => boolean | Filter<E>);
  /** Further fields, each a pure function of the row's own columns, hidden ones too. Default: none. */
  computed?: Computed & Record<string, (row: E) => unknown>;
  /** A unique, published text field, such as a slug, by which clients can fetch a row as by its key. Default: none. */
  findBy?: NoInfer<Field>;
  /**
   * A relation is published when the columns that join it are published on both sides, and leads to the first
   * resource on its entity. Name one here to publish it anyway (`true`), to hide it, or to choose its resource.
   */
  relations?: Relations & { [P in Property<E>]?: boolean | string };
  /** `per_page` for a query that names none. With `false` it gets every row, and paging is refused. Default 10. */
  perPage?: number | false;
  /**
   * The fields that must contain every word of a query's `search` (by default all published text), a full-text index,
   * or a filter of your own.
   * @example search: { fullText: ["title", "body"], language: "english" }
   */
  search?: false | readonly NoInfer<Field>[] | FullText<NoInfer<Field>> | ((text: string) => Filter<E>);
  /** Named sorts, offered beside the fields. `false` refuses every `sort`. Default: none. */
  sorts?: false | (Sorts & Record<string, readonly string[]>);
  /** What its rows are, for the GraphQL schema. Default: none. */
  description?: string;
  /** Descriptions by field or relation. A column's `comment` is the default. */
  descriptions?: Record<string, string>;
  /** By field or relation, why it should no longer be used, for the GraphQL schema. Default: none. */
  deprecated?: Record<string, string>;
}

/** A resource's options with the entity's type forgotten. */
export interface Declaration extends Omit<
  ResourceOptions<never, string, unknown, unknown, unknown>,
  "read" | "search" | "relations"
> {
  entity: Entity<never> | Entity;
  read: boolean | ((viewer: Viewer | undefined) => unknown);
  search?: false | readonly string[] | FullText<string> | ((text: string) => unknown);
  relations?: Record<string, boolean | string | undefined>;
  /** Checked by `checkWriteRules`. */
  write?: unknown;
}

interface Writable<
  E,
  Operations extends string,
  InsertField,
  InsertSet extends string,
  UpdateField,
  UpdateSet extends string,
  Anonymous,
> {
  /**
   * Lets clients insert, update or delete rows with no mutation of your own. Default: nothing is writable.
   *
   * @example
   * write: {
   *   insert: { fields: ["title"], set: (viewer) => ({ author_id: viewer.id }), allow: true },
   *   delete: { allow: (viewer) => ({ author_id: viewer?.id }) },
   * }
   */
  write?: WriteOptions<E, Filter<E>, InsertField, InsertSet, UpdateField, UpdateSet, Anonymous> &
    Record<Operations, unknown>;
}

/** What `resource` gives. List it in `defineApp`'s `resources`. */
export interface Resource<
  E = unknown,
  Field = string,
  Computed = unknown,
  Relations = unknown,
  Sorts = unknown,
  Writes = unknown,
> {
  /** The entity and the options that it was declared with. */
  readonly declaration: Declaration;
  /** Carries types to the client. It has no value at run time. */
  readonly "~types"?: {
    entity: E;
    field: Field;
    computed: Computed;
    relations: Relations;
    sorts: Sorts;
    writes: Writes;
  };
}

/**
 * Publishes some fields of a TypeORM entity, to the viewers that `read` lets in.
 *
 * @example
 * const posts = resource(Posts, {
 *   fields: ["id", "body", "user_id"],
 *   read: (viewer) => ({ or: [{ published: true }, { user_id: viewer?.id }] }),
 * });
 */
export function resource<
  E extends object,
  const Field extends Property<E>,
  Computed = unknown,
  const Relations = unknown,
  Sorts = unknown,
  Operations extends Operation = never,
  const InsertField extends Property<E> = never,
  const UpdateField extends Property<E> = never,
  Anonymous extends boolean = false,
  InsertSet extends Property<E> = never,
  UpdateSet extends Property<E> = never,
>(
  entity: Entity<E>,
  options: ResourceOptions<E, Field, Computed, Relations, Sorts> &
    Writable<E, Operations, InsertField, InsertSet, UpdateField, UpdateSet, Anonymous>,
): Resource<
  E,
  Field,
  Computed,
  Relations,
  Sorts,
  Pick<
    { insert: NoInfer<InsertField | InsertSet>; update: NoInfer<UpdateField | UpdateSet>; delete: never },
    NoInfer<Operations>
  >
> {
  return { declaration: { ...options, entity } as Declaration };
}
