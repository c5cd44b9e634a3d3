import { Observable, type Subscriber } from "rxjs";

/** What a reading gives while its value is not known yet. */
export const UNKNOWN = Symbol();
export type Reading<T> = () => T | typeof UNKNOWN;

interface Observer {
  subscriber: Subscriber<unknown>;
  read: Reading<unknown>;
  blank: unknown;
  last: unknown;
  subjects: Set<unknown>;
}

/** Tells each observer of a change once the step that made it is over, and only if it read what changed. */
export class Signals {
  readonly #all = new Set<Observer>();
  readonly #readers = new Map<unknown, Set<Observer>>();
  readonly #due = new Set<Observer>();
  readonly #blanked = new Set<Observer>();
  #reading: Observer | undefined;
  #busy = false;
  #closed = false;

  /** Notes that the reading under way, if any, depends on `subject`. */
  track(subject: unknown): void {
    const observer = this.#reading;
    if (!observer) return;
    observer.subjects.add(subject);
    this.#readers.set(subject, (this.#readers.get(subject) ?? new Set<Observer>()).add(observer));
  }

  /** To be called within a step. */
  touch(subject: unknown): void {
    for (const observer of this.#readers.get(subject) ?? []) this.#due.add(observer);
  }

  /** Observers that have shown a value, and whose value is unknown after this step, are given their blank one. */
  blank(): void {
    for (const observer of this.#all) {
      this.#due.add(observer);
      if (observer.last !== UNKNOWN) this.#blanked.add(observer);
    }
  }

  /** A step begun by an observer joins the one that called it, so no observer is ever interrupted by another. */
  step<T>(work: () => T): T {
    if (this.#busy) return work();
    this.#busy = true;
    try {
      return work();
    } finally {
      for (const observer of this.#due) this.#run(observer);
      this.#busy = false;
    }
  }

  /** `open` runs for each subscriber, and gives its reading. A reading that throws ends the subscription. */
  observe<T>(open: (subscriber: Subscriber<T>) => Reading<T>, ...blanks: [blank?: T]): Observable<T> {
    const blank = blanks.length > 0 ? blanks[0] : UNKNOWN;
    return new Observable<T>((subscriber) =>
      this.step(() => {
        const observer: Observer = { subscriber, read: open(subscriber), blank, last: UNKNOWN, subjects: new Set() };
        this.#all.add(observer);
        subscriber.add(() => {
          this.#all.delete(observer);
          this.#forget(observer);
        });
        this.#run(observer);
      }),
    );
  }

  close(): void {
    this.#closed = true;
    for (const observer of this.#all) this.#due.add(observer);
  }

  #forget(observer: Observer): void {
    for (const subject of observer.subjects) {
      const readers = this.#readers.get(subject)!;
      if (readers.delete(observer) && readers.size === 0) this.#readers.delete(subject);
    }
    observer.subjects.clear();
  }

  #run(observer: Observer): void {
    const { subscriber } = observer;
    const blanked = this.#blanked.delete(observer);
    this.#due.delete(observer);
    this.#forget(observer);
    if (subscriber.closed) return;
    let value: unknown;
    try {
      this.#reading = observer;
      value = observer.read();
      this.#reading = undefined;
    } catch (error) {
      this.#reading = undefined;
      return subscriber.error(error);
    }
    if (value === UNKNOWN && blanked) value = observer.blank;
    if (value !== UNKNOWN && value !== observer.last) subscriber.next((observer.last = value));
    if (this.#closed && !this.#due.has(observer)) subscriber.complete();
  }
}
