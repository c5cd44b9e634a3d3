import { ReplenishError } from "../shared/errors.ts";
import type { Failure } from "../shared/protocol.ts";

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null;

/** Compares JSON values; with `same`, only their top level. */
export function equal(a: unknown, b: unknown, same: (a: unknown, b: unknown) => boolean = equal): boolean {
  if (a === b) return true;
  if (!isObject(a) || !isObject(b) || Array.isArray(a) !== Array.isArray(b)) return false;
  const names = Object.keys(a);
  return (
    names.length === Object.keys(b).length && names.every((name) => Object.hasOwn(b, name) && same(a[name], b[name]))
  );
}

export function freeze<T>(value: T): T {
  if (isObject(value) && !Object.isFrozen(value)) Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}

/** A value as the wire would carry it, out of its owner's reach. */
export const copy = <T>(value: T): T => (value === undefined ? value : (JSON.parse(JSON.stringify(value)) as T));

export const bytesOf = (value: unknown): number => new TextEncoder().encode(JSON.stringify(value)).length;

/** `crypto.randomUUID` is missing on plain-http pages. */
export const randomId = (): string => crypto.getRandomValues(new Uint32Array(4)).join("-");

export const errorOf = ({ reason, message, errors }: Failure): ReplenishError =>
  new ReplenishError(reason, message, errors);

export const closedError = (): ReplenishError => new ReplenishError("unavailable", "the store is closed");

/** Groups values by resource, in the shape of a request. */
export function grouped<T>(pairs: Iterable<readonly [string, T]>): Record<string, T[]> {
  const lists = Object.create(null) as Record<string, T[]>;
  for (const [resource, value] of pairs) (lists[resource] ??= []).push(value);
  return lists;
}

export function ungrouped<T>(lists: Readonly<Record<string, readonly T[] | undefined>> = {}): [string, T][] {
  return Object.entries(lists).flatMap(([resource, list = []]) => list.map((value): [string, T] => [resource, value]));
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

export function deferred<T>(): Deferred<T> {
  const made = {} as Deferred<T>;
  made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }));
  return made;
}

/** Rejects for a cause that the app itself brought about, which must not end a process that no longer listens. */
export function abandon(waiting: Deferred<never> | Deferred<unknown> | undefined, error: unknown): void {
  waiting?.promise.catch(() => {});
  waiting?.reject(error);
}
