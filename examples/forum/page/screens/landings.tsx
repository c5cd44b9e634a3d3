// Where links from mail and from GitHub arrive. Those from mail wait for a click, as scanners open them too.
import { useEffect, useRef, useState } from "react";
import type { ReplenishError } from "replenish/client";
import { Link, useLocation } from "wouter";
import { Heading } from "../parts/bits.tsx";
import { FormError, useSubmit } from "../parts/form.tsx";
import { Loading } from "../parts/states.tsx";
import { api, signIn } from "../session.ts";

function Confirm({
  title,
  action,
  after,
  send,
}: {
  title: string;
  action: string;
  after?: string;
  send: (token: string) => Promise<unknown>;
}) {
  const { onSubmit, error, busy, done } = useSubmit(() => send(location.hash.slice(1)));
  return (
    <div className="narrow">
      <Heading title={title} />
      <form className="card" onSubmit={onSubmit}>
        <FormError error={error} />
        {done ? (
          <output>{after}</output>
        ) : (
          <button className="primary" aria-busy={busy}>
            {action}
          </button>
        )}
      </form>
    </div>
  );
}

export function FromLink() {
  const [, navigate] = useLocation();
  async function send(token: string) {
    const { password_removed } = await signIn("/sessions/link", { token });
    navigate(password_removed ? "/account?password-removed" : "/", { replace: true });
  }
  return <Confirm title="Sign in by link" action="Continue" send={send} />;
}

export const Unsubscribe = () => (
  <Confirm
    title="Stop mail about new posts"
    action="Unsubscribe"
    after="You are unsubscribed."
    send={(token) => api("POST", `/unsubscribe/${encodeURIComponent(token)}`)}
  />
);

export function FromGitHub() {
  const [, navigate] = useLocation();
  const [error, setError] = useState<ReplenishError>();
  const started = useRef(false);
  useEffect(() => {
    // The code works once, and StrictMode runs an effect twice.
    if (started.current) return;
    started.current = true;
    const { code = "", state = "" } = Object.fromEntries(new URLSearchParams(location.search));
    signIn("/sessions/github", { code, state }).then(() => navigate("/", { replace: true }), setError);
  }, [navigate]);
  if (!error) return <Loading />;
  return (
    <div className="narrow">
      <Heading title="Not signed in" below={<Link href="/sign-in">Try again</Link>} />
      <FormError error={error} />
    </div>
  );
}
