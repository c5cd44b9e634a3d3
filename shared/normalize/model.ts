// What normalizing needs to know of an entity. It reads TypeORM's declarations without importing TypeORM, and needs
// no DataSource.

type EntityClass = abstract new (...args: never[]) => object;

/** A decorated class, or an `EntitySchema`. */
export type EntityModel = EntityClass | { readonly options: { readonly name: string } };

export interface EntityOptions {
  /**
   * Entities that cannot be found from a row's class: each `EntitySchema`, and all of them for a map that was sent as
   * JSON. Default: none.
   */
  entities?: readonly EntityModel[];
  /** Resource names by entity name. Default: the entity's name in snake case. */
  names?: Readonly<Record<string, string>>;
}

export interface EntityRelation {
  readonly many: boolean;
  readonly target: () => Model;
  /** The relation that leads back, if this side names it. */
  readonly inverse: string | undefined;
  /** Where the row has properties for the foreign key: each, with the target's property that it equals. */
  readonly join: () => readonly (readonly [own: string, other: string])[] | undefined;
}

export interface Model {
  readonly resource: string;
  readonly key: readonly string[];
  readonly columns: ReadonlySet<string>;
  readonly relations: ReadonlyMap<string, EntityRelation>;
  /** The options that it was made with. */
  readonly options: EntityOptions;
}

interface DeclaredJoin {
  name?: string;
  referencedColumnName?: string;
}

/** The parts of `EntitySchemaOptions` that are used. Decorators are brought to this form too. */
interface Declared {
  name: string;
  target?: unknown;
  columns: Record<string, { name?: string; primary?: boolean }>;
  relations?: Record<
    string,
    { type: string; target: unknown; inverseSide?: unknown; joinColumn?: boolean | DeclaredJoin | DeclaredJoin[] }
  >;
}

type Decorated<T> = (T & { target: unknown; propertyName: string })[];

interface DecoratorStorage {
  columns: Decorated<{ options: Declared["columns"][string] }>;
  relations: Decorated<{ relationType: string; type: unknown; inverseSideProperty?: unknown }>;
  joinColumns: Decorated<DeclaredJoin>;
}

function fromDecorators(entity: EntityClass): Declared {
  const storage = (globalThis as { typeormMetadataArgsStorage?: DecoratorStorage }).typeormMetadataArgsStorage;
  const own = <T>(list: Decorated<T> = []) =>
    list.filter(
      ({ target }) => target === entity || (typeof target === "function" && entity.prototype instanceof target),
    );
  const joins = own(storage?.joinColumns);
  return {
    name: entity.name,
    columns: Object.fromEntries(own(storage?.columns).map(({ propertyName, options }) => [propertyName, options])),
    relations: Object.fromEntries(
      own(storage?.relations).map(({ propertyName, relationType, type, inverseSideProperty }) => {
        const joinColumn = joins.filter((join) => join.propertyName === propertyName);
        return [
          propertyName,
          {
            type: relationType,
            target: type,
            inverseSide: inverseSideProperty,
            joinColumn: joinColumn.length > 0 && joinColumn,
          },
        ];
      }),
    ),
  };
}

const snakeCase = (name: string): string =>
  name.replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll})/gu, "_").toLowerCase();

/** An inverse side is a name, or a function such as `(mayor) => mayor.city`. */
function propertyNamed(side: unknown): string | undefined {
  return (typeof side === "function" ? side(new Proxy({}, { get: (_, name) => name })) : side) as string | undefined;
}

function joinOf({ columns, relations }: Declared, name: string, target: Model): ReturnType<EntityRelation["join"]> {
  const { type, joinColumn } = relations![name]!;
  if (type !== "many-to-one" && !(type === "one-to-one" && joinColumn)) return undefined;
  const joins = typeof joinColumn === "object" ? [joinColumn].flat() : [];
  const others = joins[0]?.referencedColumnName ? joins.map((join) => join.referencedColumnName!) : target.key;
  const pairs = others.map((other, i) => {
    const column = joins[i]?.name ?? `${name}${other[0]!.toUpperCase()}${other.slice(1)}`;
    return [Object.keys(columns).find((own) => (columns[own]!.name ?? own) === column), other] as const;
  });
  return pairs.every((pair): pair is [string, string] => pair[0] !== undefined) ? pairs : undefined;
}

/** Finds the models of entities, under one set of options. */
export class Models {
  readonly #options: EntityOptions;
  readonly #models = new Map<unknown, Model>();

  constructor(options: EntityOptions = {}) {
    this.#options = options;
  }

  /** Of an entity, its name, or a function that gives either. */
  of(reference: unknown): Model {
    let model = this.#models.get(reference);
    if (!model) this.#models.set(reference, (model = this.#build(this.#declared(reference))));
    return model;
  }

  listed(resource: string): Model | undefined {
    return this.#options.entities?.map((entity) => this.of(entity)).find((model) => model.resource === resource);
  }

  #declared(reference: unknown): Declared {
    if (typeof reference === "object") return (reference as { options: Declared }).options;
    for (const entity of this.#options.entities ?? []) {
      const { name, target } = (typeof entity === "function" ? entity : entity.options) as Declared;
      if (name === reference || target === reference) return this.#declared(entity);
    }
    if (typeof reference === "function") {
      if (!reference.prototype) return this.#declared((reference as () => unknown)());
      return fromDecorators(reference as EntityClass);
    }
    const { columns = [] } =
      (globalThis as { typeormMetadataArgsStorage?: DecoratorStorage }).typeormMetadataArgsStorage ?? {};
    const named = columns.find(({ target }) => (target as EntityClass).name === reference);
    if (!named) throw new TypeError(`the entity ${reference as string} is not known: list it in \`entities\``);
    return fromDecorators(named.target as EntityClass);
  }

  #build(declared: Declared): Model {
    const { name, columns } = declared;
    const key = Object.keys(columns).filter((column) => columns[column]!.primary);
    if (key.length === 0)
      throw new TypeError(
        `${name} is not an entity with a primary key: for rows of an EntitySchema, pass it as \`entity\``,
      );
    const relations = new Map<string, EntityRelation>();
    for (const [property, { type, target, inverseSide }] of Object.entries(declared.relations ?? {})) {
      relations.set(property, {
        many: type.endsWith("many"),
        target: () => this.of(target),
        inverse: propertyNamed(inverseSide),
        join: () => joinOf(declared, property, this.of(target)),
      });
    }
    const { names = {} } = this.#options;
    const resource = Object.hasOwn(names, name) ? names[name]! : snakeCase(name);
    return { resource, key, columns: new Set(Object.keys(columns)), relations, options: this.#options };
  }
}
