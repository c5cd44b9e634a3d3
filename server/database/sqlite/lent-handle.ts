// The `connection` of a mutation on SQLite: the package's own Database object, good only during the lease.
import type { Lease } from "../write/lease.ts";
import { TransactionControl } from "../write/transaction-control.ts";

export interface HandleRules {
  lease: Lease;
  /** Called each time that the app runs `sql`. Gives the SQL to run in its place. */
  rewrite(sql: string): string;
  /** Called when a statement has failed. */
  failed(): unknown;
}

type Method = (...given: unknown[]) => unknown;
type Native = Record<string, Method>;

/** `target`, with each method called through `call`. The packages' methods work only on the real object. */
function intercept(target: object, call: (name: string, given: unknown[], self: object) => unknown): object {
  const self: object = new Proxy(target, {
    get(_, name) {
      const value: unknown = Reflect.get(target, name);
      if (typeof value !== "function" || name === "constructor" || typeof name !== "string") return value;
      return (...given: unknown[]) => {
        const result = call(name, given, self);
        return result === target ? self : result;
      };
    },
  });
  return self;
}

/** Notes the statement on its error, as TypeORM does. Finding the field of a broken foreign key needs it. */
function withStatement(error: unknown, query: string, given: unknown[]): unknown {
  return Object.assign(Object(error) as object, { query, parameters: given.flat() });
}

const EXECUTES = new Set(["run", "get", "all", "iterate", "each"]);

export function lendBetterSqlite(handle: object, rules: HandleRules): object {
  const db = handle as Native;
  function guarded(sql: string, given: unknown[], run: () => unknown): unknown {
    rules.lease.check();
    try {
      return run();
    } catch (error) {
      rules.failed();
      throw withStatement(error, sql, given);
    }
  }

  function prepare(sql: string): object {
    // SQLite applies some pragmas when they are compiled.
    if (!TransactionControl.concerns(sql)) rules.rewrite(sql);
    const statement = db.prepare!(sql) as Native;
    return intercept(statement, (name, given) =>
      guarded(sql, given, () => {
        const text = EXECUTES.has(name) && TransactionControl.concerns(sql) ? rules.rewrite(sql) : sql;
        const result = (text === sql ? statement : (db.prepare!(text) as Native))[name]!(...given);
        // An iterator that is left open would block every later statement on the connection.
        return name === "iterate" ? [...(result as Iterable<unknown>)].values() : result;
      }),
    );
  }

  /** The package makes a savepoint by itself when a transaction is open. Its function has a variant for each mode. */
  function transaction(work: unknown): object {
    const native = db.transaction!(work) as Method;
    function call(this: unknown, ...given: unknown[]) {
      rules.lease.check();
      return native.apply(this, given);
    }
    return Object.assign(call, { default: call, deferred: call, immediate: call, exclusive: call });
  }

  return intercept(handle, (name, given, self) => {
    if (name === "close") return self;
    if (name === "transaction") return transaction(given[0]);
    const sql = String(given[0]);
    return guarded(sql, [], () => {
      if (name === "prepare") return prepare(sql);
      if (name === "exec") return db.exec!(rules.rewrite(sql));
      if (name === "pragma") rules.rewrite(`PRAGMA ${sql}`);
      return db[name]!(...given);
    });
  });
}

/** The `sqlite3` package answers through a callback, which is each method's last argument. */
export function lendNodeSqlite(handle: object, rules: HandleRules): object {
  function tracked(target: Native, name: string, given: unknown[], sql: string, values: unknown[]): void {
    const callbacks = given.filter((each) => typeof each === "function") as Method[];
    const plain = given.filter((each) => typeof each !== "function");
    // `each` has one callback for the rows and one for the end.
    const [onRow, onEnd] = name === "each" ? callbacks : [undefined, callbacks[0]];
    void rules.lease.track(async () => {
      const [self, answer] = await new Promise<[unknown, unknown[]]>((resolve) => {
        target[name]!(...plain, ...(onRow ? [onRow] : []), function (this: unknown, ...results: unknown[]) {
          resolve([this, results]);
        });
      });
      if (answer[0]) {
        withStatement(
          answer[0],
          sql,
          values.filter((each) => typeof each !== "function"),
        );
        await rules.failed();
      }
      onEnd?.apply(self, answer);
    });
  }

  const db = handle as Native;
  return intercept(handle, (name, given, self) => {
    if (name === "close") return void (given[0] as Method | undefined)?.(null);
    rules.lease.check();
    if (name !== "prepare" && name !== "exec" && !EXECUTES.has(name)) return db[name]!(...given);
    const [text, ...rest] = given;
    const sql = rules.rewrite(String(text));
    if (name !== "prepare") return (tracked(db, name, [sql, ...rest], sql, rest), self);
    const statement = db.prepare!(sql, ...rest) as Native;
    return intercept(statement, (method, values) => {
      if (!EXECUTES.has(method)) return statement[method]!(...values);
      rules.lease.check();
      return (tracked(statement, method, values, sql, values), statement);
    });
  });
}
