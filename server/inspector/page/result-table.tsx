// A watch's result as a table: its rows with their aggregates, or its groups.
import { useState } from "react";
import { keyText } from "../../../shared/keys.ts";
import type { ResourceInfo, Result } from "../../../shared/protocol.ts";
import type { InspectorConnection } from "./connection.ts";

/** As long as the animation in the style sheet. */
const FLASH_MS = 2500;
const SHOWN_LENGTH = 2000;

/** `changed` is when a delta last changed the value. */
function Cell({ value, changed = 0 }: { value: unknown; changed?: number }) {
  const text = (typeof value === "string" ? value : JSON.stringify(value ?? null)).slice(0, SHOWN_LENGTH);
  const kind = value === null ? "null" : typeof value;
  // A new key makes a new element, whose animation starts afresh.
  return (
    <td key={changed} className={Date.now() - changed < FLASH_MS ? `${kind} flash` : kind} title={text}>
      {text}
    </td>
  );
}

/** A result comes whole, so its cells find out for themselves when they change. */
function AggregateCell({ value }: { value: unknown }) {
  const [seen, setSeen] = useState({ value, changed: 0 });
  if (seen.value !== value) setSeen({ value, changed: Date.now() });
  return <Cell value={value} changed={seen.changed} />;
}

export interface Sorting {
  field: string;
  descending: boolean;
}

interface ResultTableProps {
  connection: InspectorConnection;
  resource: string;
  info: ResourceInfo;
  result: Result | undefined;
  /** How many of each group's values are those of its `group_by` fields. */
  groupFields: number;
  sorting?: Sorting;
  onSort?: (field: string) => void;
}

export function ResultTable({ connection, resource, info, result, groupFields, sorting, onSort }: ResultTableProps) {
  const groups = result?.groups;
  const aggregates = new Map(result?.aggregates?.[""]?.map(([key, values]) => [keyText(key), values]));
  const names = Object.keys((groups ?? [...aggregates.values()])[0] ?? {});
  const fields = groups ? [] : info.fields;
  const keys = groups ? names.slice(0, groupFields) : info.key;

  return (
    <table aria-label={groups ? `Totals of ${resource}` : resource}>
      <thead>
        <tr>
          {[...fields, ...names].map((name) => (
            <th
              key={name}
              className={keys.includes(name) ? "key" : undefined}
              aria-sort={
                groups || name !== sorting?.field ? undefined : sorting.descending ? "descending" : "ascending"
              }
            >
              {onSort && !groups ? <button onClick={() => onSort(name)}>{name}</button> : <span>{name}</span>}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {groups?.map((group) => (
          <tr key={JSON.stringify(keys.map((name) => group[name]))}>
            {names.map((name) => (
              <AggregateCell key={name} value={group[name]} />
            ))}
          </tr>
        ))}
        {result?.ids.map((key) => {
          const held = connection.held(resource, key);
          return (
            <tr key={keyText(key)}>
              {held &&
                fields.map((name) => <Cell key={name} value={held.row[name]} changed={held.changed.get(name)} />)}
              {held && names.map((name) => <AggregateCell key={name} value={aggregates.get(keyText(key))?.[name]} />)}
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
