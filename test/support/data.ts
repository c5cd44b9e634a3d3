import { existsSync } from "node:fs";
import { resolve } from "node:path";

const folder = process.env.TEST_DATA ?? resolve(import.meta.dirname, "../../../shared/data");

/** A public data set, which is not part of the repository. Skips the test where it is absent. */
export function dataSet(name: "bicycles-meta" | "chinook", context: { skip(note: string): never }) {
  const path = resolve(folder, name);
  return existsSync(path)
    ? path
    : context.skip(`needs the ${name} data set: set TEST_DATA to the folder that holds it`);
}
