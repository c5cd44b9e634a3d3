// Works out the client's view of an app from its declaration.
import type { Scalar } from "../../shared/keys.ts";
import type { Wire } from "../../shared/schema.ts";
import type { Mutation } from "./mutation.ts";
import type { Resource } from "./resource.ts";

export type Resources = Record<string, Resource>;
export type Mutations = Record<string, Mutation>;

type Types<R extends Resource> = NonNullable<R["~types"]>;
type EntityOf<R extends Resource> = Types<R>["entity"];
type Loaded<T> = NonNullable<Awaited<T>>;
type Target<T> = Loaded<T> extends readonly (infer Child)[] ? Child : Loaded<T>;

type ResourceOn<All extends Resources, E> = [E] extends [Scalar | Date]
  ? never
  : {
      [N in keyof All & string]: [E, EntityOf<All[N]>] extends [EntityOf<All[N]>, E] ? N : never;
    }[keyof All & string];

type Leads<All extends Resources, R extends Resource, P extends keyof EntityOf<R>> =
  Types<R>["relations"] extends Record<P, infer Chosen extends string | false>
    ? Exclude<Chosen, false>
    : ResourceOn<All, Target<EntityOf<R>[P]>>;

type Flat<T> = { [K in keyof T]: T[K] } & {};
type Present<T> = undefined extends T ? (unknown extends T ? T : Exclude<T, undefined> | null) : T;

type RowType<R extends Resource> = Flat<
  { [F in Types<R>["field"] & keyof EntityOf<R>]: Wire<Present<EntityOf<R>[F]>> } & {
    [F in keyof Types<R>["computed"]]: Types<R>["computed"][F] extends (row: never) => infer V
      ? Wire<Present<V>>
      : never;
  }
>;

export type ResourceSchemas<All extends Resources> = {
  [N in keyof All & string]: {
    row: RowType<All[N]>;
    columns: Types<All[N]>["field"];
    sorts: keyof Types<All[N]>["sorts"] & string;
    relations: {
      [P in keyof EntityOf<All[N]> & string as [Leads<All, All[N], P>] extends [never] ? never : P]: {
        resource: Leads<All, All[N], P>;
        many: Loaded<EntityOf<All[N]>[P]> extends readonly unknown[] ? true : false;
      };
    };
  };
};

export type MutationSchemas<All extends Mutations> = {
  [N in keyof All & string]: All[N] extends Mutation<infer Input, infer Output>
    ? { input: Input; output: [Output] extends [void] ? null : Wire<Output> }
    : never;
};
