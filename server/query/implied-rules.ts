import type { Published } from "../app/catalog.ts";
import { conditionKey, conjuncts, type Condition } from "../database/read/condition.ts";
import type { Relation } from "../database/schema/model.ts";

/**
 * Whether every child of a readable parent is readable. For example, if the rule of posts is "its thread is readable",
 * the posts included with a thread need no check. Leaving such a rule out lets viewers share a query.
 */
export function implies(
  parent: Published,
  parentRule: Condition,
  { hops: [hop, junction], many }: Relation,
  childRule: Condition,
): boolean {
  if (junction || typeof childRule === "boolean") return false;
  const same = (a: readonly unknown[], b: readonly unknown[]) =>
    a.length === b.length && a.every((item, i) => item === b[i]);
  if (childRule.op === "exists" && childRule.hop.table === parent.table) {
    const back = same(childRule.hop.from, hop.to) && same(childRule.hop.to, hop.from);
    if (back && conditionKey(childRule.where) === conditionKey(parentRule)) return true;
  }
  const unique = !many && same(hop.to, hop.table.key);
  const wanted = conditionKey({ op: "exists", hop, where: childRule });
  return unique && conjuncts(parentRule).some((part) => conditionKey(part) === wanted);
}
