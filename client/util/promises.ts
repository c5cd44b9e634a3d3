import { timeoutError } from "./errors.ts";

/** A promise with the functions that settle it. */
export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

export function deferred<T>(): Deferred<T> {
  let resolve!: Deferred<T>["resolve"];
  let reject!: Deferred<T>["reject"];
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/**
 * Rejects without causing an "unhandled rejection". It is for what the app itself brought about, such as closing the
 * store: a call that nobody awaits must not end the process then.
 */
export function rejectQuietly<T>(waiting: Deferred<T>, error: unknown): void {
  waiting.promise.catch(() => {});
  waiting.reject(error);
}

/** Settles as `work` does, or rejects after `ms` with an error that names `what`. */
export function withTimeout<T>(work: Promise<T>, ms: number, what: string): Promise<T> {
  let timer: ReturnType<typeof setTimeout>;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(timeoutError(what, ms)), ms);
  });
  return Promise.race([work, timeout]).finally(() => clearTimeout(timer));
}
