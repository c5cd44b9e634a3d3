import { memo, useState } from "react";
import type { Delta } from "../../../shared/protocol.ts";
import type { InspectorConnection } from "./connection.ts";

const PARTS = ["put", "patch", "remove"] as const;
const PREVIEW_LENGTH = 200;

const Entry = memo(({ at, delta }: { at: Date; delta: Delta }) => {
  const [open, setOpen] = useState(false);
  const parts = PARTS.flatMap((part) =>
    Object.entries<unknown[]>(delta[part] ?? {}).map(([resource, items]) => ({ part, resource, items })),
  );
  return (
    <li>
      <details onToggle={(event) => setOpen(event.currentTarget.open)}>
        <summary>
          <time>{at.toLocaleTimeString("en-GB")}</time>
          {parts.map(({ part, resource, items }) => (
            <span key={`${part} ${resource}`}>
              <b className={part}>{part}</b> {resource}{" "}
              {items.length > 1 ? `×${items.length}` : JSON.stringify(items[0]).slice(0, PREVIEW_LENGTH)}
            </span>
          ))}
          {parts.length === 0 && <b>{delta.results ? "results" : "cursor"}</b>}
        </summary>
        {open && <pre>{JSON.stringify(delta, null, 2)}</pre>}
      </details>
    </li>
  );
});

export function Deltas({ connection }: { connection: InspectorConnection }) {
  const [paused, setPaused] = useState<InspectorConnection["deltas"]>();
  const deltas = paused ?? connection.deltas;
  return (
    <section className="deltas" aria-label="Deltas">
      <div className="bar">
        <h2>Deltas</h2>
        <button onClick={() => setPaused(paused ? undefined : connection.deltas)}>{paused ? "Follow" : "Pause"}</button>
        <button
          onClick={() => {
            connection.clearDeltas();
            setPaused(paused && []);
          }}
        >
          Clear
        </button>
      </div>
      {deltas.length === 0 && <p className="note">Change a row that is on this page, and its delta shows here.</p>}
      <ol>
        {deltas.map(({ id, at, delta }) => (
          <Entry key={id} at={at} delta={delta} />
        ))}
      </ol>
    </section>
  );
}
