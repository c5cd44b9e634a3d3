/**
 * The settings that decide how PostgreSQL spells a value as text. Rows are read under them, and a trigger must log
 * keys under them too, whatever the writer's own settings are.
 */
export const OUTPUT_SETTINGS: readonly string[] = [
  "SET timezone = 'UTC'",
  "SET datestyle = 'ISO, MDY'",
  "SET intervalstyle = 'postgres'",
  "SET bytea_output = 'hex'",
  "SET extra_float_digits = 1",
];
