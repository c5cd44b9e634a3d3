// What the command publishes of the tables that common frameworks make.
import { expect, test } from "vitest";
import { databaseOf, served } from "../cli/terminal.ts";

/** Each table's columns, which are text unless they say otherwise. The first is the key. `!` marks the secret ones. */
const TABLES = {
  api_keys: "id integer, name, !value, !prefix_and_rest, user_id integer, revoked boolean, created_at",
  webhooks: "id integer, url, !hmac_key, !encrypted_value, !signingKey, !consumerKey, sort_key, is_encrypted boolean",
  // Rails
  users: "id integer, email, !encrypted_password, !otp_backup_codes, !ssn_ciphertext, !unlock_token",
  versions: "id integer, item_type, !object, !object_changes",
  // Django
  django_session: "!session_key, !session_data, expire_date",
  authtoken_token: "!key, created, user_id integer",
  otp_totp_totpdevice: "id integer, name, !key",
  // Laravel
  sessions: "!id, user_id integer, ip_address, !payload, last_activity integer",
  oauth_auth_codes: "!id, user_id integer, scopes",
  failed_jobs: "id integer, queue, !payload",
  // Auth.js and Better Auth
  session: "id, userId, !token, expiresAt",
  verification: "id, !identifier, !value, expiresAt",
  twoFactor: "id, !secret, !backupCodes, userId",
  apikey: "id, name, !key, !start",
  // Supabase
  flow_state: "id, !auth_code, !code_challenge, provider_type",
  // WordPress
  wp_usermeta: "umeta_id integer, meta_key, !meta_value",
  wp_options: "option_id integer, option_name, !option_value",
  // Nothing secret
  wp_postmeta: "meta_id integer, meta_key, meta_value",
  conference_sessions: "id, title, room, abstract",
  settings: "key, value",
  sales: "product_key integer, country_code, value integer",
};

const columnsOf = (text: string) =>
  text.split(", ").map((column) => {
    const [name, type = "text"] = column.replace("!", "").split(" ");
    return { name, type, secret: column.startsWith("!") };
  });

const SCHEMA = Object.entries(TABLES).map(([table, text]) => {
  const columns = columnsOf(text).map(({ name, type }, i) => `"${name}" ${type}${i === 0 ? " PRIMARY KEY" : ""}`);
  return `CREATE TABLE "${table}" (${columns.join(", ")})`;
});

test("P5: credentials are hidden, by their column's name or their table's, and nothing else is", async () => {
  const { resources } = await served(await databaseOf(...SCHEMA), "--expose", "all");
  const expected = Object.entries(TABLES)
    .filter(([, text]) => !text.startsWith("!"))
    .map(([table, text]) => [table, columnsOf(text).flatMap(({ name, secret }) => (secret ? [] : [name]))]);
  const published = Object.entries<any>(resources).map(([table, { fields }]) => [table, fields]);
  expect(Object.fromEntries(published)).toEqual(Object.fromEntries(expected));
});

test("P5: the report names every published field and the doubtful ones, and --show still publishes", async () => {
  const copy = "ALTER TABLE api_keys ADD COLUMN display_name text GENERATED ALWAYS AS (upper(value))";
  const flags = ["--expose", "api_keys,settings,users,sessions", "--show", "sessions.id"];
  const { out, resources } = await served(await databaseOf(...SCHEMA, copy), ...flags);
  expect(out).toMatch(/api_keys +5 fields\n +id, name, user_id, revoked, created_at\n/);
  expect(out).toMatch(/api_keys.value +its table's name suggests credentials/);
  expect(out).toMatch(/api_keys.display_name +it is generated from the hidden value/);
  expect(out).toMatch(/worth a look.*settings.value +settings often.*users.email +it may be personal.*Hidden/s);
  expect(resources.sessions.fields).toContain("id");
});
