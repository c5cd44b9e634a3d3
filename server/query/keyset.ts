// `next` and `after`: a row's value for each sort field, which are all values that the viewer may read.
import type { Order } from "../database/read/condition.ts";
import type { Tuple } from "../database/read/reader.ts";
import { mistake } from "./mistakes.ts";

const describe = (order: readonly Order[]): string =>
  order
    .map(({ column, descending, path }) => `${descending ? "-" : ""}${".".repeat(path.length)}${column.name}`)
    .join();

export function encodeKeyset(order: readonly Order[], values: Tuple): string {
  return Buffer.from(JSON.stringify([describe(order), ...values])).toString("base64url");
}

export function decodeKeyset(order: readonly Order[], text: string, option: "after" | "until"): Tuple {
  let parsed: unknown;
  try {
    parsed = JSON.parse(Buffer.from(text, "base64url").toString());
  } catch {
    // The same answer as for any other text that is not ours.
  }
  const [sort, ...values] = Array.isArray(parsed) ? (parsed as unknown[]) : [];
  const plain = values.every((value) => value === null || typeof value !== "object");
  if (sort !== describe(order) || values.length !== order.length || !plain) {
    throw mistake(option, "expected the `next` of an earlier result with the same sort");
  }
  return values as Tuple;
}
