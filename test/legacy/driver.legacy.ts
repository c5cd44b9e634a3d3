import { DataSource } from "typeorm";
import { expect, test } from "vitest";
import { serveSeeded } from "../support/server.ts";

test("the server runs on TypeORM 0.3 and the sqlite3 driver", async () => {
  const { server } = await serveSeeded();
  const source: any = await server.transaction(async ({ db }) => db.connection);
  expect(source).toBeInstanceOf(DataSource);
  expect(source.options.type).toBe("sqlite");
  expect(source.driver.constructor.name).toBe("SqliteDriver");
});
