import { useEffect, useRef, useState } from "react";
import type { ResourceInfo } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { InspectorConnection } from "./connection.ts";
import { ResultTable } from "./result-table.tsx";

const KINDS = { fetch: "Replenish request", watch: "Query" };
type RequestKind = keyof typeof KINDS;

function example(kind: RequestKind, resource: string, { key, relations }: ResourceInfo): string {
  if (kind === "fetch") return JSON.stringify({ [resource]: key.length === 1 ? [1, 2] : [key.map(() => 1)] });
  const parent = Object.entries(relations).find(([, { many }]) => !many)?.[0];
  return JSON.stringify({ resource, include: parent && { [parent]: true } });
}

/** JSON with each row, and each list of keys, on one line. */
function format(value: unknown, indent = ""): string {
  const inner = `${indent}  `;
  if (typeof value !== "object" || value === null || indent.length >= 6) return JSON.stringify(value);
  if (!Object.values(value).some((item) => typeof item === "object" && item !== null)) return JSON.stringify(value);
  if (Array.isArray(value)) return `[\n${value.map((item) => inner + format(item, inner)).join(",\n")}\n${indent}]`;
  const entries = Object.entries(value).map(
    ([name, item]) => `${inner}${JSON.stringify(name)}: ${format(item, inner)}`,
  );
  return `{\n${entries.join(",\n")}\n${indent}}`;
}

/** A query's aggregates or groups as a live table, if it has any. */
function LiveAggregates({
  connection,
  watch,
  query,
}: {
  connection: InspectorConnection;
  watch: string;
  query: WireQuery;
}) {
  const { resource, totals } = query;
  const result = connection.results.get(watch);
  const info = connection.state.name === "online" ? connection.state.resources.get(resource) : undefined;
  if (!info || !(result?.groups ?? result?.aggregates?.[""])) return null;
  return <ResultTable {...{ connection, resource, info, result }} groupFields={totals?.group_by?.length ?? 0} />;
}

export function Console({
  connection,
  resource,
  info,
}: {
  connection: InspectorConnection;
  resource?: string;
  info?: ResourceInfo;
}) {
  const [kind, setKind] = useState<RequestKind>("fetch");
  const [typed, setTyped] = useState<Partial<Record<RequestKind, string>>>({});
  const [output, setOutput] = useState<{ text: string; failed: boolean; watch?: string; query?: WireQuery }>();
  const release = useRef<() => void>(undefined);
  useEffect(() => () => release.current?.(), []);
  const text = typed[kind] ?? (resource !== undefined && info ? example(kind, resource, info) : "");

  function send() {
    let payload: unknown;
    try {
      payload = JSON.parse(text);
    } catch (error) {
      return setOutput({ text: `This is not JSON: ${(error as Error).message}`, failed: true });
    }
    release.current?.();
    release.current = connection.hold(kind, payload, (reply) =>
      setOutput({
        text: format(reply),
        failed: reply.status === "error",
        ...("watch" in reply && { watch: reply.watch, query: payload as WireQuery }),
      }),
    );
  }

  return (
    <section className="console" aria-label="Console">
      <div className="bar">
        <h2>Try</h2>
        <select aria-label="Kind" value={kind} onChange={(event) => setKind(event.target.value as RequestKind)}>
          {Object.entries(KINDS).map(([value, label]) => (
            <option key={value} value={value}>
              {label}
            </option>
          ))}
        </select>
        <button className="primary" disabled={!info} onClick={send} title="Ctrl+Enter">
          Send
        </button>
      </div>
      <textarea
        aria-label="Request"
        rows={2}
        spellCheck={false}
        readOnly={!info}
        value={text}
        onChange={(event) => setTyped({ ...typed, [kind]: event.target.value })}
        onKeyDown={(event) => info && event.key === "Enter" && (event.ctrlKey || event.metaKey) && send()}
      />
      <output aria-label="Reply" className={output?.failed ? "failed" : undefined} tabIndex={0}>
        {output?.watch !== undefined && (
          <LiveAggregates connection={connection} watch={output.watch} query={output.query!} />
        )}
        {output?.text}
      </output>
    </section>
  );
}
