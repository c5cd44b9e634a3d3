// What a GraphQL document asks for, with its fragments, aliases and directives worked out.
import {
  getDirectiveValues,
  GraphQLIncludeDirective,
  GraphQLSkipDirective,
  isAbstractType,
  isObjectType,
  isUnionType,
  Kind,
  SchemaMetaFieldDef,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
  type FieldNode,
  type GraphQLCompositeType,
  type GraphQLField,
  type GraphQLResolveInfo,
  type SelectionNode,
  type SelectionSetNode,
} from "graphql";
import type { Published } from "../../app/catalog.ts";

export type MeasureKind = "count" | "sum" | "avg" | "min" | "max";

/** What a derived field stands for. The app's own fields have none. */
export type Role =
  | { is: "value"; name: string }
  | { is: "relation"; name: string; target: Published }
  | { is: "list" | "page" | "one" | "totals"; target: Published }
  /** `posts_aggregate`, with the relation's name. */
  | { is: "aggregate"; name: string }
  /** `count` or `sum`, or with its name, a field inside `sum`. */
  | { is: "measure"; kind: MeasureKind; name?: string }
  /** The rows of a page. */
  | { is: "rows" };

export type FieldArguments = Record<string, unknown>;
export type Field = GraphQLField<unknown, unknown>;
export type SelectionScope = Pick<GraphQLResolveInfo, "schema" | "fragments" | "variableValues">;

export interface Selected {
  /** Its name in the response. */
  key: string;
  field: Field;
  nodes: FieldNode[];
  scope: SelectionScope;
}

/** The `extensions` of a derived field. */
export const withRole = (role: Role) => ({ replenish: role });
export const roleOf = (field: Field): Role | undefined => field.extensions.replenish as Role | undefined;

const META = new Map([SchemaMetaFieldDef, TypeMetaFieldDef, TypeNameMetaFieldDef].map((field) => [field.name, field]));

const isWanted = (node: SelectionNode, { variableValues }: SelectionScope): boolean =>
  !node.directives?.length ||
  (getDirectiveValues(GraphQLSkipDirective, node, variableValues)?.if !== true &&
    getDirectiveValues(GraphQLIncludeDirective, node, variableValues)?.if !== false);

/** The fields that `parents` select. Of an interface or a union, those of all its types. The document must be valid. */
export function selectedIn(
  scope: SelectionScope,
  type: GraphQLCompositeType,
  parents: readonly { selectionSet?: SelectionSetNode }[],
): Selected[] {
  const { schema, fragments } = scope;
  const found = new Map<string, Selected>();
  const spread = new Set<string>();

  function visit(on: GraphQLCompositeType, set: SelectionSetNode | undefined): void {
    for (const node of set?.selections ?? []) {
      if (!isWanted(node, scope)) continue;
      if (node.kind === Kind.FIELD) {
        const key = (node.alias ?? node.name).value;
        const field = META.get(node.name.value) ?? (isUnionType(on) ? undefined : on.getFields()[node.name.value]);
        const id = `${on.name}.${key}`;
        if (field) (found.get(id) ?? found.set(id, { key, field, nodes: [], scope }).get(id)!).nodes.push(node);
        continue;
      }
      if (node.kind === Kind.FRAGMENT_SPREAD) {
        const id = `${on.name}.${node.name.value}`;
        if (spread.has(id)) continue;
        spread.add(id);
      }
      const { typeCondition, selectionSet } = node.kind === Kind.FRAGMENT_SPREAD ? fragments[node.name.value]! : node;
      const condition = typeCondition ? (schema.getType(typeCondition.name.value) as GraphQLCompositeType) : on;
      if (!isObjectType(on)) visit(condition, selectionSet);
      else if (condition === on || (isAbstractType(condition) && schema.isSubType(condition, on)))
        visit(on, selectionSet);
    }
  }

  for (const parent of parents) visit(type, parent.selectionSet);
  return [...found.values()];
}
