// On PostgreSQL, what a mutation sets off happens once, and its answer says what happened.
import { expect, onTestFinished, test } from "vitest";
import { newDatabase } from "../support/database.ts";
import { startRelay } from "../support/delay-relay.ts";
import { Tags, Users } from "../support/entities.ts";
import { answer, serveMutations } from "./support/mutations.ts";

const NOTE = `CREATE TABLE notes (body text);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO notes VALUES (TG_OP); RETURN NULL; END$$`;

test.for([
  ["a trigger that skips the row", "TRIGGER note BEFORE DELETE ON users FOR EACH ROW EXECUTE FUNCTION note()", 1],
  ["a statement's trigger", "TRIGGER note AFTER DELETE ON users EXECUTE FUNCTION note()", 99],
  ["a rule", "RULE note AS ON DELETE TO users DO INSTEAD INSERT INTO notes VALUES ('DELETE')", 1],
] as const)("P6: %s runs once for a statement that changes no row", async ([, definition, id]) => {
  const { one, sql } = await serveMutations({
    remove: async ({ db }) => (await db.delete(Users, { id })).affected,
  });
  await sql(`${NOTE}; CREATE ${definition}`);
  expect(answer(await one.mutate("remove"))).toBe(0);
  expect(await sql`SELECT body FROM notes`).toEqual([{ body: "DELETE" }]);
});

test("P6: a mutation with its own time limit is not said to be rolled back when the answer to its commit is lost", async () => {
  let loseAnswer = false;
  const relay = await startRelay(await newDatabase(), 0, () => (bytes) => {
    if (!loseAnswer || !/INSERT 0 1.*COMMIT/s.test(bytes.toString("latin1"))) return bytes;
    loseAnswer = false;
    return Buffer.alloc(0);
  });
  onTestFinished(() => relay.close());
  const { server, tags } = await serveMutations(
    {
      async add({ db }) {
        await db.query("SET LOCAL statement_timeout = 0");
        await db.insert(Tags, { name: "once" });
        loseAnswer = true;
        return "added";
      },
    },
    { database: relay.url, limits: { mutationMs: 1000 } },
  );
  const add = () => server.mutate("add", null, { viewer: { id: 1 }, id: "m" });
  await expect(add()).rejects.toMatchObject({ reason: "unavailable" });
  expect(await tags()).toContain("once");
  expect(await add()).toBe("added");
});
