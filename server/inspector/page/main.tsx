import { useEffect, useMemo, useState, useSyncExternalStore } from "react";
import { createRoot } from "react-dom/client";
import type { InspectorStats } from "../index.ts";
import { Console } from "./console.tsx";
import { Costs } from "./costs.tsx";
import { Deltas } from "./deltas.tsx";
import { Figures } from "./figures.tsx";
import { InspectorConnection } from "./connection.ts";
import { usePolled } from "./polled.ts";
import { Table } from "./table.tsx";

const linkTo = (resource: string): string => `#${new URLSearchParams({ resource })}`;
const COSTS = "#queries";

function onHashChange(listener: () => void): () => void {
  addEventListener("hashchange", listener);
  return () => removeEventListener("hashchange", listener);
}

function Workspace({ connection, token }: { connection: InspectorConnection; token: string }) {
  useSyncExternalStore(connection.subscribe, connection.version);
  const hash = useSyncExternalStore(onHashChange, () => location.hash);
  const chosen = new URLSearchParams(hash.slice(1)).get("resource");
  const { state } = connection;
  const resources = state.name === "online" ? state.resources : undefined;
  const resource = chosen !== null && resources?.has(chosen) ? chosen : resources?.keys().next().value;
  const info = resource === undefined ? undefined : resources?.get(resource);
  const stats = usePolled<InspectorStats>(resources && "/inspector/stats", token);
  const showsCosts = hash === COSTS && stats?.mayListQueries;

  return (
    <>
      <div className="vitals">
        <p role="status" className={state.name}>
          {state.name}
          {state.name === "online" && (state.viewer === null ? ", signed out" : ` as ${state.viewer}`)}
        </p>
        {state.name === "online" && <Figures stats={stats} />}
      </div>
      <nav aria-label="Resources">
        {[...(resources?.keys() ?? [])].map((name) => (
          <a
            key={name}
            href={linkTo(name)}
            title={name}
            aria-current={name === resource && !showsCosts ? "page" : undefined}
          >
            {name}
          </a>
        ))}
        {stats?.mayListQueries && (
          <a className="costs" href={COSTS} aria-current={showsCosts ? "page" : undefined}>
            Costliest queries
          </a>
        )}
      </nav>
      <main>
        {state.name === "refused" && <p role="alert">{state.message}. Give a token above to join as a viewer.</p>}
        {state.name === "offline" && <p className="note">The server cannot be reached. Trying again…</p>}
        {showsCosts && <Costs token={token} />}
        {!showsCosts && resource !== undefined && info && (
          <Table key={resource} connection={connection} resource={resource} info={info} />
        )}
      </main>
      <Console connection={connection} resource={resource} info={info} />
      <Deltas connection={connection} />
    </>
  );
}

function Inspector() {
  // An object, so that giving the same token again also connects anew.
  const [signIn, setSignIn] = useState({ id: 0, token: "" });
  const connection = useMemo(() => new InspectorConnection(signIn.token), [signIn]);
  useEffect(() => connection.open(), [connection]);

  return (
    <>
      <h1>
        Replenish <span>inspector</span>
      </h1>
      <form
        className="token"
        onSubmit={(event) => {
          event.preventDefault();
          setSignIn({ id: signIn.id + 1, token: (new FormData(event.currentTarget).get("token") as string).trim() });
        }}
      >
        <input name="token" type="password" aria-label="Token" placeholder="Token" autoComplete="off" />
        <button>Connect</button>
      </form>
      <Workspace key={signIn.id} connection={connection} token={signIn.token} />
    </>
  );
}

createRoot(document.getElementById("root")!).render(<Inspector />);
