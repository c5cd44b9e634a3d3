import { useEffect, useMemo, useState, useSyncExternalStore } from "react";
import { createRoot } from "react-dom/client";
import { Console } from "./console.tsx";
import { Deltas } from "./deltas.tsx";
import { Figures } from "./figures.tsx";
import { InspectorConnection } from "./link.ts";
import { Table } from "./table.tsx";

const linkTo = (resource: string): string => `#${new URLSearchParams({ resource })}`;
const chosenResource = (): string | null => new URLSearchParams(location.hash.slice(1)).get("resource");

function onHashChange(listener: () => void): () => void {
  addEventListener("hashchange", listener);
  return () => removeEventListener("hashchange", listener);
}

function Workspace({ link, token }: { link: InspectorConnection; token: string }) {
  useSyncExternalStore(link.subscribe, link.version);
  const chosen = useSyncExternalStore(onHashChange, chosenResource);
  const { state } = link;
  const resources = state.name === "online" ? state.resources : undefined;
  const resource = chosen !== null && resources?.has(chosen) ? chosen : resources?.keys().next().value;
  const info = resource === undefined ? undefined : resources?.get(resource);

  return (
    <>
      <div className="vitals">
        <p role="status" className={state.name}>
          {state.name}
          {state.name === "online" && (state.viewer === null ? ", signed out" : ` as ${state.viewer}`)}
        </p>
        {state.name === "online" && <Figures token={token} />}
      </div>
      <nav aria-label="Resources">
        {[...(resources?.keys() ?? [])].map((name) => (
          <a key={name} href={linkTo(name)} title={name} aria-current={name === resource ? "page" : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <main>
        {state.name === "refused" && <p role="alert">{state.message}. Give a token above to join as a viewer.</p>}
        {state.name === "offline" && <p className="note">The server cannot be reached. Trying again…</p>}
        {resource !== undefined && info && <Table key={resource} link={link} resource={resource} info={info} />}
      </main>
      <Console link={link} resource={resource} info={info} />
      <Deltas link={link} />
    </>
  );
}

function Inspector() {
  // An object, so that giving the same token again also connects anew.
  const [session, setSession] = useState({ id: 0, token: "" });
  const link = useMemo(() => new InspectorConnection(session.token), [session]);
  useEffect(() => link.open(), [link]);

  return (
    <>
      <h1>
        Replenish <span>inspector</span>
      </h1>
      <form
        className="token"
        onSubmit={(event) => {
          event.preventDefault();
          setSession({ id: session.id + 1, token: (new FormData(event.currentTarget).get("token") as string).trim() });
        }}
      >
        <input name="token" type="password" aria-label="Token" placeholder="Token" autoComplete="off" />
        <button>Connect</button>
      </form>
      <Workspace key={session.id} link={link} token={session.token} />
    </>
  );
}

createRoot(document.getElementById("root")!).render(<Inspector />);
