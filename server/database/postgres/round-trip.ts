// Sends several statements to PostgreSQL in one packet. With one Sync at the end, those after a failure are skipped.
import type { Connection, Query, QueryConfig, QueryResult, Submittable } from "pg";
import { listAsText } from "../dialect.ts";

/** A statement whose rows are of no interest. Its values must be text, null, or lists of those. */
export interface Leading {
  text: string;
  values?: readonly unknown[];
  /** The name that it is, or is to be, prepared under. */
  name?: string;
  /** The server has it under that name already. */
  prepared?: boolean;
}

export interface RoundTrip {
  /** Prepared statements to drop first. */
  close: readonly string[];
  leading: readonly Leading[];
  /** One statement, unless nothing leads it. */
  last: QueryConfig;
  done(error: Error | undefined, result: QueryResult, leadingFailed: boolean): void;
}

/** The methods through which pg drives a query. They are the ones that pg-cursor implements. */
interface DrivenQuery {
  submit(wire: Connection): unknown;
  requiresPreparation(): boolean;
  handleDataRow(message: unknown): void;
  handleCommandComplete(message: unknown, wire: Connection): void;
}

type Callback = (error: Error | undefined, result: QueryResult) => void;

/** Gives the class whose instances `client.query` takes. */
export function roundTripClass(PgQuery: typeof Query): new (trip: RoundTrip) => Submittable {
  const Base = PgQuery as unknown as new (config: object, callback: Callback) => DrivenQuery;
  return class extends Base {
    readonly #trip: RoundTrip;
    #unanswered: number;

    constructor(trip: RoundTrip) {
      super({ ...trip.last }, (error, result) => trip.done(error, result, this.#unanswered > 0));
      this.#trip = trip;
      this.#unanswered = trip.leading.length;
    }

    override requiresPreparation(): boolean {
      return this.#trip.leading.length > 0 || super.requiresPreparation();
    }

    override submit(wire: Connection): unknown {
      wire.stream.cork?.();
      try {
        for (const name of this.#trip.close) {
          wire.close({ type: "S", name }, true);
          delete (wire as unknown as { parsedStatements: Record<string, string> }).parsedStatements[name];
        }
        for (const { text, values = [], name = "", prepared } of this.#trip.leading) {
          if (!prepared) wire.parse({ text, name, types: [] }, true);
          wire.bind({ statement: name, values: values.map(listAsText) as string[] }, true);
          wire.execute({}, true);
        }
        return super.submit(wire);
      } finally {
        wire.stream.uncork?.();
      }
    }

    override handleDataRow(message: unknown): void {
      if (this.#unanswered === 0) super.handleDataRow(message);
    }

    override handleCommandComplete(message: unknown, wire: Connection): void {
      if (this.#unanswered > 0) this.#unanswered--;
      else super.handleCommandComplete(message, wire);
    }
  };
}
