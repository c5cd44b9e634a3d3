import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { version } from "../../package.json" with { type: "json" };
import { suggestsSecret } from "../../server/cli/secrets.ts";
import { temporaryFolder } from "../support/database.ts";
import { failure, replenish } from "./terminal.ts";

test("--help and --version", async () => {
  expect(await replenish("--version")).toMatchObject({ code: 0, out: `${version}\n` });
  expect(await replenish("--help")).toMatchObject({ code: 0, out: expect.stringMatching(/serve.*init.*uninstall/s) });
  expect(await replenish("serve", "--help")).toMatchObject({ code: 0, out: expect.stringContaining("--expose") });
  expect(await replenish()).toMatchObject({ code: 1, err: expect.stringContaining("Usage") });
});

test.each([
  ["serv", "unknown command 'serv' (Did you mean serve?)"],
  ["serve --database a --expos all", "(Did you mean --expose?)"],
  ["serve --database a --port 70000", "It must be a number from 0 to 65535"],
  ["serve --database a --host=", "It must not be empty"],
  ["serve --database a --synchronize", "needs an app's module"],
  ["serve app.ts --database a --expose all", "--expose does not go with an app's module"],
  ["serve absent.ts --database a", "there is no app module absent.ts"],
  ["serve shop.db --database a", "a database goes after --database"],
  ["init --database a --out app.js", "must name a TypeScript file"],
])("replenish %s", async (line, message) => {
  expect(await failure(...line.split(" "))).toContain(message);
});

test.each([
  ["export const app = ;", /^cannot load .*app\.ts: .*Unexpected token/],
  ['import "absent-package";', /^cannot load .*Cannot find module 'absent-package'$/],
  ["export const other: number = 1;", /must export what defineApp\(\) gives/],
])("an app's module that says %s", async (text, message) => {
  const file = join(temporaryFolder(), "app.ts");
  writeFileSync(file, text);
  expect(await failure("serve", file, "--database", "a")).toMatch(message);
});

test("names that suggest a secret, and names that only look like them", () => {
  const secrets =
    "password userpassword PasswordHash encrypted_password pwd APIKey api-key2 accessToken refreshtoken TOTP client_secret salt SSN private_key CardNumber";
  const others =
    "secretary passenger compass hashtag key tokenizer token_id password_changed_at Email spinner footprint";
  expect(secrets.split(" ").filter((name) => !suggestsSecret(name))).toEqual([]);
  expect(others.split(" ").filter(suggestsSecret)).toEqual([]);
});
