import { Session } from "node:inspector/promises";

/**
 * How many values can be reached from `root`, through private fields, Maps, Sets and arrays, by the kind of object
 * that holds them. It follows no function and no object for which `skip` is true.
 */
export async function reachable(root: object, skip: (value: object) => boolean) {
  const session = new Session();
  session.connect();
  const shelf = Object.assign(globalThis, { inspected: undefined as unknown });
  const idOf = async (value: object) => {
    shelf.inspected = value;
    return (await session.post("Runtime.evaluate", { expression: "globalThis.inspected" })).result.objectId!;
  };

  async function privateFields(value: object) {
    const objectId = await idOf(value);
    const { privateProperties = [] } = (await session.post("Runtime.getProperties", {
      objectId,
      ownProperties: true,
    })) as any;
    const fields: unknown[] = [];
    for (const { value: field } of privateProperties) {
      if (field?.type !== "object" || !field.objectId) continue;
      const functionDeclaration = "function () { globalThis.inspected = this; }";
      await session.post("Runtime.callFunctionOn", { objectId: field.objectId, functionDeclaration });
      fields.push(shelf.inspected);
    }
    return fields;
  }

  const counts: Record<string, number> = {};
  const seen = new Set<object>([root]);
  for (const value of seen) {
    const kind = value.constructor?.name ?? "Object";
    const collection = value instanceof Map || value instanceof Set || Array.isArray(value);
    const inner = collection
      ? [...(value as Iterable<unknown>)].flat(value instanceof Map ? 1 : 0)
      : Object.values(value);
    counts[kind] = (counts[kind] ?? 0) + (collection ? inner.length : 1);
    for (const each of collection || kind === "Object" ? inner : [...inner, ...(await privateFields(value))])
      if (typeof each === "object" && each !== null && !skip(each)) seen.add(each);
  }
  delete shelf.inspected;
  session.disconnect();
  return counts;
}
