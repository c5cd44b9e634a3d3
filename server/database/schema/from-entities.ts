import type { DataSource, EntityMetadata, ValueTransformer } from "typeorm";
import type { Column, Hop, ValueKind, Relation, Table } from "./model.ts";

type ColumnMetadata = EntityMetadata["columns"][number];
type RelationMetadata = EntityMetadata["relations"][number];

const KINDS: [RegExp, ValueKind][] = [
  [/^((tiny|small|medium|big)?int(eger|\d)?|unsigned big int)$/, "integer"],
  [/^(real|float\d?|double( precision)?)$/, "float"],
  [/^(decimal|numeric)$/, "decimal"],
  [/^bool(ean)?$/, "boolean"],
  [/char|text|clob/, "text"],
  [/^uuid$/, "uuid"],
  [/^(datetime|timestamp)/, "time"],
  [/^date$/, "date"],
  [/^(blob|bytea)$/, "binary"],
  [/^jsonb?$/, "json"],
];

// These are stored as plain text, so only TypeORM's name for them says what they are.
const SIMPLE_KINDS = new Map<unknown, ValueKind>([
  ["simple-json", "json"],
  ["simple-array", "list"],
  ["simple-enum", "enum"],
  ["enum", "enum"],
]);

function chain(given: ValueTransformer | ValueTransformer[] | undefined): Column["transformer"] {
  if (!given) return undefined;
  const all = [given].flat();
  return {
    from: (value) => all.reduceRight((current, transformer) => transformer.from(current), value),
    to: (value) => all.reduce((current, transformer) => transformer.to(current), value),
  };
}

function toColumn(source: DataSource, column: ColumnMetadata, index: number): Column {
  const sqlType = source.driver.normalizeType(column).toLowerCase();
  // In PostgreSQL every value of a type that TypeORM does not know is text.
  const unknown = sqlType === "any" && source.options.type !== "postgres" ? "any" : "other";
  return {
    // A join column that the entity does not declare has its relation's name as its property.
    name: column.isVirtual ? column.databaseName : column.propertyPath,
    sqlName: column.databaseName,
    sqlType,
    index,
    kind: SIMPLE_KINDS.get(column.type) ?? KINDS.find(([pattern]) => pattern.test(sqlType))?.[1] ?? unknown,
    array: column.isArray,
    nullable: column.isNullable,
    scale: column.scale ?? undefined,
    choices: column.enum,
    comment: column.comment,
    exact: !column.collation && sqlType !== "citext",
    logged: false,
    transformer: chain(column.transformer),
  };
}

// Keys travel as stored, so that the log, a finder and a row all agree on them.
function markLogged(column: Column): void {
  column.logged = true;
  column.transformer = undefined;
}

/** The table of each entity, with its relations. */
export function readTables(source: DataSource): Map<EntityMetadata, Table> {
  const tables = new Map<EntityMetadata, Table>();
  for (const entity of source.entityMetadatas) {
    if (entity.tableType === "view") continue;
    const stored = entity.columns.filter((column) => !column.isVirtualProperty);
    const columns = stored.map((column, index) => toColumn(source, column, index));
    const find = (wanted?: ColumnMetadata) => columns.find((column) => column.sqlName === wanted?.databaseName);
    const discriminator = entity.tableType === "entity-child" ? find(entity.discriminatorColumn) : undefined;
    const key = entity.primaryColumns.map((column) => find(column)!);
    key.forEach(markLogged);
    tables.set(entity, {
      id: tables.size,
      name: entity.name,
      sqlName: entity.tableName,
      sqlSchema: source.options.type === "postgres" ? (entity.schema ?? source.options.schema) : undefined,
      columns,
      key,
      relations: new Map(),
      deletedAt: find(entity.deleteDateColumn),
      discriminator: discriminator && {
        column: discriminator,
        values: [entity, ...entity.childEntityMetadatas].map((child) => String(child.discriminatorValue)),
      },
    });
  }

  let hops = 0;
  function hop(
    from: EntityMetadata,
    fromColumns: ColumnMetadata[],
    to: EntityMetadata,
    toColumns: ColumnMetadata[],
  ): Hop {
    const resolve = (entity: EntityMetadata, wanted: ColumnMetadata[]) => {
      const found = wanted.map((each) => tables.get(entity)!.columns.find((c) => c.sqlName === each.databaseName)!);
      found.forEach(markLogged);
      return found;
    };
    return { id: hops++, from: resolve(from, fromColumns), table: tables.get(to)!, to: resolve(to, toColumns) };
  }

  function hopsOf(entity: EntityMetadata, relation: RelationMetadata): Relation["hops"] {
    const target = relation.inverseEntityMetadata;
    const owner = relation.isOwning ? relation : relation.inverseRelation!;
    const referenced = (columns: ColumnMetadata[]) => columns.map((column) => column.referencedColumn!);
    if (relation.isManyToMany) {
      const junction = owner.junctionEntityMetadata!;
      const near = relation.isOwning ? owner.joinColumns : owner.inverseJoinColumns;
      const far = relation.isOwning ? owner.inverseJoinColumns : owner.joinColumns;
      return [hop(entity, referenced(near), junction, near), hop(junction, far, target, referenced(far))];
    }
    const foreign = owner.joinColumns;
    return relation.isOwning
      ? [hop(entity, foreign, target, referenced(foreign))]
      : [hop(entity, referenced(foreign), target, foreign)];
  }

  for (const [entity, table] of tables) {
    for (const relation of entity.relations) {
      const target = tables.get(relation.inverseEntityMetadata);
      if (!target) continue;
      if (!relation.isOwning && !relation.inverseRelation) {
        throw new Error(
          `${entity.name}.${relation.propertyPath} needs a join column or table, or an inverse side that has one`,
        );
      }
      table.relations.set(relation.propertyPath, {
        name: relation.propertyPath,
        many: relation.isOneToMany || relation.isManyToMany,
        hops: hopsOf(entity, relation),
        target,
      });
    }
  }
  return tables;
}
