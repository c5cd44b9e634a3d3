// Turns the store's state into Observables.
//
// Each observer has a function that reads its value. While that runs, whatever it reads calls `track(subject)`, where a
// subject is any value that stands for a piece of state, such as a row's id. Code that changes the piece calls
// `notify(subject)`, inside a `batch`. When the batch ends, each observer that was notified reads again, once, and emits
// if its value is another. So a delta of many rows gives one emission, with all of them in place.
import { Observable, type Subscriber } from "rxjs";

/** What a reader gives while its value is not known yet. Nothing is emitted for it. */
export const UNKNOWN = Symbol("unknown");

export type ValueReader<T> = () => T | typeof UNKNOWN;

/** `text` is the key of the row that has changed, where the subject stands for many rows. */
type Listener = (text: string) => void;

interface StoreObserver {
  readonly subscriber: Subscriber<unknown>;
  readonly read: ValueReader<unknown>;
  /** What it emits when the map is emptied and its value becomes unknown. */
  readonly blank: unknown;
  /** What it tracked when it last read. */
  readonly subjects: Set<unknown>;
  lastValue: unknown;
}

/** Sets of members by subject. A subject with no members takes no room. */
export class BySubject<T> {
  readonly #sets = new Map<unknown, Set<T>>();

  get(subject: unknown): Iterable<T> {
    return this.#sets.get(subject) ?? [];
  }

  add(subject: unknown, member: T): void {
    const members = this.#sets.get(subject);
    if (members) members.add(member);
    else this.#sets.set(subject, new Set([member]));
  }

  delete(subject: unknown, member: T): void {
    const members = this.#sets.get(subject);
    members?.delete(member);
    if (members?.size === 0) this.#sets.delete(subject);
  }
}

export type Observers = ReturnType<typeof createObservers>;

export function createObservers() {
  const all = new Set<StoreObserver>();
  const readers = new BySubject<StoreObserver>();
  const listeners = new BySubject<Listener>();
  /** Those that must read again when the batch ends. */
  const due = new Set<StoreObserver>();
  const toBlank = new Set<StoreObserver>();
  let reading: StoreObserver | undefined;
  let inBatch = false;
  let closed = false;
  let pauseTimer: ReturnType<typeof setTimeout> | undefined;

  const observers = {
    /** Records that the observer that is reading, if any, depends on `subject`. */
    track(subject: unknown): void {
      if (!reading) return;
      reading.subjects.add(subject);
      readers.add(subject, reading);
    },

    /** Says that `subject` has changed. It must be called inside a batch. */
    notify(subject: unknown, text = ""): void {
      for (const observer of readers.get(subject)) due.add(observer);
      for (const listener of listeners.get(subject)) listener(text);
    },

    /** For a cache: calls `listener` at once on each `notify(subject)`, until `unlisten`. */
    listen(subject: unknown, listener: Listener): void {
      listeners.add(subject, listener);
    },

    unlisten(subject: unknown, listener: Listener): void {
      listeners.delete(subject, listener);
    },

    /** After the map is emptied: an observer that has shown a value, and has none after this batch, emits its blank one. */
    blankAll(): void {
      for (const observer of all) {
        due.add(observer);
        if (observer.lastValue !== UNKNOWN) toBlank.add(observer);
      }
    },

    /**
     * Runs `work`, and then the observers that it notified. A batch inside another, as when an observer writes to the
     * store, joins the outer one. So no observer is ever interrupted by another.
     */
    batch<T>(work: () => T): T {
      if (inBatch) return work();
      inBatch = true;
      try {
        return work();
      } finally {
        if (pauseTimer === undefined) for (const observer of due) run(observer);
        inBatch = false;
      }
    },

    /** Holds back what observers would emit, until `unpause` or for `ms` at most. */
    pause(ms: number): void {
      pauseTimer ??= setTimeout(() => observers.batch(() => observers.unpause()), ms);
    },

    /** It must be called inside a batch. */
    unpause(): void {
      clearTimeout(pauseTimer);
      pauseTimer = undefined;
    },

    /**
     * `open` runs for each subscriber, and gives its reader. A reader that throws ends the subscription with that error.
     * For `blank`, see `blankAll`.
     */
    observe<T>(open: (subscriber: Subscriber<T>) => ValueReader<T>, options?: { blank: T }): Observable<T> {
      const blank = options ? options.blank : UNKNOWN;
      return new Observable<T>((subscriber) =>
        observers.batch(() => {
          const read = open(subscriber);
          const observer: StoreObserver = { subscriber, read, blank, lastValue: UNKNOWN, subjects: new Set() };
          all.add(observer);
          subscriber.add(() => {
            all.delete(observer);
            untrack(observer);
          });
          run(observer);
        }),
      );
    },

    /** Every observer reads once more, and completes. */
    close(): void {
      closed = true;
      observers.unpause();
      for (const observer of all) due.add(observer);
    },
  };

  function untrack(observer: StoreObserver): void {
    for (const subject of observer.subjects) readers.delete(subject, observer);
    observer.subjects.clear();
  }

  function readTracked(observer: StoreObserver): unknown {
    reading = observer;
    try {
      return observer.read();
    } finally {
      reading = undefined;
    }
  }

  function run(observer: StoreObserver): void {
    const { subscriber } = observer;
    const mayBlank = toBlank.has(observer);
    toBlank.delete(observer);
    due.delete(observer);
    untrack(observer);
    if (subscriber.closed) return;
    let value: unknown;
    try {
      value = readTracked(observer);
    } catch (error) {
      return subscriber.error(error);
    }
    if (value === UNKNOWN && mayBlank) value = observer.blank;
    if (value !== UNKNOWN && value !== observer.lastValue) {
      observer.lastValue = value;
      subscriber.next(value);
    }
    if (closed && !due.has(observer)) subscriber.complete();
  }

  return observers;
}
