import { Observable, type Subscriber } from "rxjs";

/** What a reading gives while its value is not known yet. */
export const UNKNOWN = Symbol();
export type ValueReader<T> = () => T | typeof UNKNOWN;

interface Observer {
  subscriber: Subscriber<unknown>;
  read: ValueReader<unknown>;
  blank: unknown;
  last: unknown;
  subjects: Set<unknown>;
}

/** Tells each observer of a change once the step that made it is over, and only if it read what changed. */
export type Observers = ReturnType<typeof createObservers>;

export function createObservers() {
  const all = new Set<Observer>();
  const readersOf = new Map<unknown, Set<Observer>>();
  const due = new Set<Observer>();
  const toBlank = new Set<Observer>();
  let reading: Observer | undefined;
  let busy = false;
  let closed = false;

  const observers = {
    /** Notes that the reading under way, if any, depends on `subject`. */
    track(subject: unknown): void {
      const observer = reading;
      if (!observer) return;
      observer.subjects.add(subject);
      readersOf.set(subject, (readersOf.get(subject) ?? new Set<Observer>()).add(observer));
    },

    /** To be called within a step. */
    notify(subject: unknown): void {
      for (const observer of readersOf.get(subject) ?? []) due.add(observer);
    },

    /** Observers that have shown a value, and whose value is unknown after this step, are given their blank one. */
    blank(): void {
      for (const observer of all) {
        due.add(observer);
        if (observer.last !== UNKNOWN) toBlank.add(observer);
      }
    },

    /** A step begun by an observer joins the one that called it, so no observer is ever interrupted by another. */
    batch<T>(work: () => T): T {
      if (busy) return work();
      busy = true;
      try {
        return work();
      } finally {
        for (const observer of due) run(observer);
        busy = false;
      }
    },

    /** `open` runs for each subscriber, and gives its reading. A reading that throws ends the subscription. */
    observe<T>(open: (subscriber: Subscriber<T>) => ValueReader<T>, ...blanks: [blank?: T]): Observable<T> {
      const blank = blanks.length > 0 ? blanks[0] : UNKNOWN;
      return new Observable<T>((subscriber) =>
        observers.batch(() => {
          const observer: Observer = { subscriber, read: open(subscriber), blank, last: UNKNOWN, subjects: new Set() };
          all.add(observer);
          subscriber.add(() => {
            all.delete(observer);
            forget(observer);
          });
          run(observer);
        }),
      );
    },

    close(): void {
      closed = true;
      for (const observer of all) due.add(observer);
    },
  };

  function forget(observer: Observer): void {
    for (const subject of observer.subjects) {
      const readers = readersOf.get(subject)!;
      if (readers.delete(observer) && readers.size === 0) readersOf.delete(subject);
    }
    observer.subjects.clear();
  }

  function run(observer: Observer): void {
    const { subscriber } = observer;
    const blanked = toBlank.delete(observer);
    due.delete(observer);
    forget(observer);
    if (subscriber.closed) return;
    let value: unknown;
    try {
      reading = observer;
      value = observer.read();
      reading = undefined;
    } catch (error) {
      reading = undefined;
      return subscriber.error(error);
    }
    if (value === UNKNOWN && blanked) value = observer.blank;
    if (value !== UNKNOWN && value !== observer.last) subscriber.next((observer.last = value));
    if (closed && !due.has(observer)) subscriber.complete();
  }

  return observers;
}
