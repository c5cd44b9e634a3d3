import type { Observable } from "rxjs";
import type { Finder, Key } from "../shared/keys.ts";
import type { Member } from "../shared/protocol.ts";
import type {
  Nested,
  QueryIncluding,
  Request,
  ResourceName,
  RowOf,
  Schema,
  SchemaOf,
  TopicName,
  TopicRow,
  Typed,
} from "../shared/schema.ts";
import type { SocketSettings, Status, Token } from "./connection/server-connection.ts";
import type { ViewerId } from "./connection/owner.ts";
import type { Persistence } from "./persistence/saver.ts";
import type { PutOptions } from "./store/row-map.ts";
import type { Page } from "./store/page-builder.ts";
import type { PendingWrite } from "./requests/write-queue.ts";

export interface ConnectOptions {
  /** A function is asked before every attempt to connect. */
  token?: Token;
  persist?: Persistence;
  /** Passed to Socket.IO. */
  socket?: SocketSettings;
  /** Hears of failures that no caller waits for, such as a refused write from before a reload. Default: the console. */
  onError?: (error: unknown, write?: PendingWrite) => void;
}

export interface Presence {
  readonly here: readonly Member[];
  /** Who came and who went since this observer's last value. */
  readonly joins: readonly Member[];
  readonly leaves: readonly Member[];
}

type ResourceOf<A extends Typed> = ResourceName<SchemaOf<A>>;
type RowIn<A extends Typed, R> = RowOf<SchemaOf<A>, R>;

export type MutationName<A extends Typed> = keyof SchemaOf<A>["mutations"] & string;
export type InputOf<A extends Typed, N extends MutationName<A>> = SchemaOf<A>["mutations"][N]["input"];
export type OutputOf<A extends Typed, N extends MutationName<A>> = SchemaOf<A>["mutations"][N]["output"];

/** Records what a write is expected to do. */
export interface Draft<A extends Typed = Typed> {
  /** A row without its key gets a negative number as a stand-in. */
  put<R extends ResourceOf<A>>(resource: R, row: Partial<RowIn<A, R>>, options?: PutOptions): void;
  /** `fields` must include the key. */
  patch<R extends ResourceOf<A>>(resource: R, fields: Partial<RowIn<A, R>>): void;
  remove(resource: ResourceOf<A>, key: Key): void;
  get<R extends ResourceOf<A>>(resource: R, key: Key): RowIn<A, R> | undefined;
}

type Only<S extends Schema, Q> = Q & Record<Exclude<keyof Q, ResourceName<S>>, never>;

export interface Store<A extends Typed = Typed> {
  /** Gives the rows found, in the order asked, and keeps them current until they are released. */
  fetch<Q extends Request<SchemaOf<A>>>(request: Only<SchemaOf<A>, Q>): Promise<{ [R in keyof Q]-?: RowIn<A, R>[] }>;
  release(request: Request<SchemaOf<A>>): Promise<void>;
  get<R extends ResourceOf<A>>(resource: R, finder: Finder): RowIn<A, R> | undefined;
  /** The same array until one of the resource's rows changes. */
  all<R extends ResourceOf<A>>(resource: R): readonly RowIn<A, R>[];
  /** Holds the row while subscribed. It first emits once the row is known to be there or not. */
  row<R extends ResourceOf<A>>(resource: R, finder: Finder): Observable<RowIn<A, R> | undefined>;
  rows<R extends ResourceOf<A>>(resource: R): Observable<readonly RowIn<A, R>[]>;
  /** Rows by resource and key. The inner objects are live: copy one to keep it as it was. */
  map(): Observable<{ readonly [R in ResourceOf<A>]?: Readonly<Record<string, RowIn<A, R>>> }>;
  status(): Observable<Status>;
  /** First emits once the viewer is known. */
  viewer(): Observable<ViewerId>;
  watch<R extends ResourceOf<A>, const I = unknown>(
    resource: R,
    query?: QueryIncluding<SchemaOf<A>, R, I>,
  ): Observable<Page<Nested<SchemaOf<A>, R, { include: I }>>>;
  topic<N extends TopicName<SchemaOf<A>>>(name: N): Observable<Page<TopicRow<SchemaOf<A>, N>>>;
  presence(topic: TopicName<SchemaOf<A>>): Observable<Presence>;
  /** Kept, and sent again after a reconnect, until the topic is left. */
  setPresence(topic: TopicName<SchemaOf<A>>, state: Member["state"]): void;
  mutate<N extends MutationName<A>>(
    name: N,
    input: InputOf<A, N>,
    options?: { optimistic?: (draft: Draft<A>) => void },
  ): Promise<OutputOf<A, N>>;
  pending(): Observable<readonly PendingWrite[]>;
  /** Changes the user; `null` signs out and clears what is saved. Resolves once the status is no longer `connecting`. */
  setToken(token: Token): Promise<void>;
  close(): Promise<void>;
}
