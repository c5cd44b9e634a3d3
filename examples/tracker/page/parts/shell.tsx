import { useState, useSyncExternalStore, type ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { useLabels, useProjects, useUsers } from "../queries.ts";
import { dismiss, refusals } from "../refusals.ts";
import { account, signOut, usePending, useStatus } from "../store.ts";
import { createProject } from "../writes.ts";
import { Avatar, Icon } from "./bits.tsx";
import { QuickAdd } from "./fields.tsx";

function Navigation() {
  const [location, navigate] = useLocation();
  const [adding, setAdding] = useState(false);
  const linkTo = (href: string) => ({ href, "aria-current": location.startsWith(href) && ("page" as const) });
  return (
    <nav>
      <Link {...linkTo("/feed")}>
        <Icon name="feed" /> All issues
      </Link>
      <h2>Projects</h2>
      {useProjects().rows.map(({ id, name, open }) => (
        <Link key={id} {...linkTo(`/projects/${id}`)}>
          <Icon name="board" /> <span>{name}</span> <small title="Open issues">{open}</small>
        </Link>
      ))}
      {adding ? (
        <QuickAdd
          label="Project name"
          maxLength={60}
          onAdd={(name) => navigate(`/projects/${createProject(name)}`)}
          onClose={() => setAdding(false)}
        />
      ) : (
        <button onClick={() => setAdding(true)}>
          <Icon name="plus" /> New project
        </button>
      )}
    </nav>
  );
}

function Session() {
  const status = useStatus();
  const unsent = usePending().length;
  const state = status === "online" ? "Live" : status === "connecting" ? "Connecting" : "Offline";
  function leave() {
    if (unsent === 0 || confirm("Signing out drops the changes that are not sent yet.")) void signOut();
  }
  return (
    <div className="session">
      <p role="status" className={status}>
        {state}
        {unsent > 0 && ` · ${unsent} to send`}
      </p>
      <Avatar user={account} />
      <span className="name">{account?.name}</span>
      <button onClick={leave}>Sign out</button>
    </div>
  );
}

function followRefusals(onChange: () => void) {
  const subscription = refusals.subscribe(onChange);
  return () => subscription.unsubscribe();
}

function Refusals() {
  const reasons = useSyncExternalStore(followRefusals, () => refusals.value);
  return (
    <div className="refusals">
      {reasons.map((reason) => (
        <p key={reason} role="alert">
          <span>
            <strong>Your change was undone.</strong> {reason}
          </span>
          <button aria-label="Dismiss" onClick={() => dismiss(reason)}>
            <Icon name="close" />
          </button>
        </p>
      ))}
    </div>
  );
}

export function Shell({ children }: { children: ReactNode }) {
  // Held on every screen, so that a new assignee or label shows before the server has answered.
  useUsers();
  useLabels();
  return (
    <div className="shell">
      <aside>
        <Link href="/" className="brand">
          <Icon name="board" /> Tracker
        </Link>
        <Navigation />
        <Session />
      </aside>
      <main>{children}</main>
      <Refusals />
    </div>
  );
}
