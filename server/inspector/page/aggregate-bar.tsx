// The controls that group the table's rows and add aggregates to it.
import { useState } from "react";
import type { ResourceInfo } from "../../../shared/protocol.ts";

const KINDS = ["count", "sum", "avg", "min", "max"];
/** The value of the choice that makes one group of all rows. No field has this name. */
const ALL_ROWS = "__proto__";

export interface Aggregation {
  /** With this, the table shows groups in place of rows. */
  groupBy?: string[];
  aggregate: Record<string, Record<string, string | true>>;
}

interface AggregateBarProps {
  resources: ReadonlyMap<string, ResourceInfo>;
  info: ResourceInfo;
  aggregation: Aggregation;
  onChange: (aggregation: Aggregation) => void;
}

const options = (values: readonly string[]) => values.map((value) => <option key={value}>{value}</option>);

export function AggregateBar({ resources, info, aggregation, onChange }: AggregateBarProps) {
  const [kind, setKind] = useState("count");
  const { groupBy, aggregate } = aggregation;
  const relations = (many: boolean) => Object.entries(info.relations).filter(([, relation]) => relation.many === many);
  const fieldsAcross = (many: boolean) =>
    relations(many).flatMap(([name, { resource }]) =>
      resources.get(resource)!.fields.map((field) => `${name}.${field}`),
    );
  const paths =
    kind === "count" ? relations(true).map(([name]) => name) : [...(groupBy ? info.fields : []), ...fieldsAcross(true)];

  function group(field: string) {
    if (field === "") return onChange({ aggregate: {} });
    const name = field === "count" ? "rows" : "count";
    onChange({
      groupBy: field === ALL_ROWS ? [] : [field],
      aggregate: groupBy ? aggregate : { [name]: { count: true } },
    });
  }

  function add(path: string) {
    let name = `${kind}_${path}`.replace(/[^\p{L}\p{N}]/gu, "_").slice(0, 60);
    while (info.fields.includes(name)) name += "_";
    onChange({ groupBy, aggregate: { ...aggregate, [name]: { [kind]: path } } });
  }

  function remove(name: string) {
    onChange({ groupBy, aggregate: Object.fromEntries(Object.entries(aggregate).filter(([each]) => each !== name)) });
  }

  return (
    <div className="bar aggregates">
      <select
        aria-label="Group by"
        value={groupBy ? (groupBy[0] ?? ALL_ROWS) : ""}
        onChange={(event) => group(event.target.value)}
      >
        <option value="">No groups</option>
        <option value={ALL_ROWS}>All rows as one group</option>
        <optgroup label="Group by">{options([...info.fields, ...fieldsAcross(false)])}</optgroup>
      </select>
      <span className="note">Add the</span>
      <select aria-label="Aggregate" value={kind} onChange={(event) => setKind(event.target.value)}>
        {options(KINDS)}
      </select>
      <select aria-label="Of" value="" disabled={paths.length === 0} onChange={(event) => add(event.target.value)}>
        <option value="">of…</option>
        {options(paths)}
      </select>
      {Object.keys(aggregate).map((name) => (
        <button key={name} aria-label={`Remove ${name}`} onClick={() => remove(name)}>
          {name} ×
        </button>
      ))}
    </div>
  );
}
