import type { Published } from "../app/catalog.ts";
import { conditionKey, conjuncts, type Condition } from "../database/read/condition.ts";
import type { Relation } from "../database/schema/model.ts";

/**
 * Whether a parent that meets `parentRule` can only have children that meet `childRule`, because one rule is
 * "the other's rule holds across this relation". Leaving such a rule out lets viewers share a query.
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
