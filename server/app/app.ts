import type { Key } from "../../shared/keys.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { Typed } from "../../shared/schema.ts";
import type { Mutations, MutationSchemas, Resources, ResourceSchemas } from "./infer.ts";
import type { Declaration } from "./resource.ts";
import type { Authenticate, Viewer } from "./viewer.ts";

interface TopicIncludes {
  readonly [relation: string]: true | { sort?: readonly string[]; limit?: number; include?: TopicIncludes };
}

/** Takes what each `*` of its pattern matched. */
export type Topic<Name extends string = string> = (...parts: string[]) => {
  /** Run as the viewer, like any query. With neither `per_page` nor `limit`, it gives every row. */
  query: Omit<WireQuery, "resource" | "include"> & { resource: Name; include?: TopicIncludes };
  /** The row that the topic is about. Only those who may read it can join, and see who is here. */
  subject?: { resource: Name; key: Key };
};

export interface AppOptions<R = Resources, M = Mutations, T = Record<string, Topic>> {
  /**
   * Keeps this app apart from others on the same database: its mutation ids, its presence, and the connections that
   * `disconnect` ends. All servers of one app must have the same name. Default: none.
   */
  name?: string;
  resources: R;
  mutations?: M;
  /** By pattern: `home`, `threads:*`. */
  topics?: T;
  /** Entities that are no resource, but that relations, rules or mutations use. */
  entities?: readonly Declaration["entity"][];
  authenticate?: Authenticate;
  /** Refuses a join of the store or of a topic, as `unauthorized`, by giving false. */
  allowJoin?: (viewer: Viewer | undefined, topic: string) => boolean | Promise<boolean>;
}

export interface App<
  R extends Resources = Resources,
  M extends Mutations = Mutations,
  T extends Record<string, Topic> = Record<string, Topic>,
> extends Typed<{
  resources: ResourceSchemas<R>;
  mutations: MutationSchemas<M>;
  topics: { [P in keyof T & string]: ReturnType<T[P]>["query"] };
}> {
  readonly declaration: AppOptions;
}

/** Any app, whatever its types. */
export type AnyApp = Typed & { readonly declaration: AppOptions };

/** Gathers an app's declarations. `serve` checks them against the entities and the database. */
export function defineApp<
  R extends Resources,
  M extends Mutations = Record<never, never>,
  T extends Record<string, Topic<keyof R & string>> = Record<never, never>,
>(options: AppOptions<R, M, T & Record<string, Topic<keyof R & string>>>): App<R, M, T> {
  return { declaration: options };
}
