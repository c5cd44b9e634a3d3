import { useEffect, useState } from "react";
import { Link, useLocation, useSearch } from "wouter";
import { Heading } from "../parts/bits.tsx";
import { Field, FormError, useSubmit } from "../parts/form.tsx";
import { api, signIn } from "../session.ts";

function useSignIn(path: string) {
  const [, navigate] = useLocation();
  const next = new URLSearchParams(useSearch()).get("next") ?? "";
  return useSubmit((fields) =>
    signIn(path, fields).then(() => navigate(/^\/\w/.test(next) ? next : "/", { replace: true })),
  );
}

function ByLink() {
  const { onSubmit, error, busy, done } = useSubmit((fields) => api("POST", "/sign-in-links", fields));
  return (
    <form className="card" onSubmit={onSubmit}>
      <Field label="E-mail address" name="email" type="email" required autoComplete="email" error={error} />
      <FormError error={error} fields={["email"]} />
      <button aria-busy={busy}>Mail me a link</button>
      <output className="muted">
        {done && "If an account has that address, a link is on its way. It works for ten minutes."}
      </output>
    </form>
  );
}

function ByGitHub() {
  const [offered, setOffered] = useState(false);
  useEffect(
    () =>
      void api<{ github: boolean }>("GET", "/ways-in").then(
        ({ github }) => setOffered(github),
        () => {},
      ),
    [],
  );
  return (
    offered && (
      <a className="button" href="/api/github">
        Sign in with GitHub
      </a>
    )
  );
}

export function SignIn() {
  const { onSubmit, error, busy } = useSignIn("/sessions");
  return (
    <div className="narrow">
      <Heading
        title="Sign in"
        below={
          <>
            New here? <Link href={`/sign-up${location.search}`}>Sign up</Link>
          </>
        }
      />
      <form className="card" onSubmit={onSubmit}>
        <Field label="Username" name="username" required autoComplete="username" autoCapitalize="none" error={error} />
        <Field
          label="Password"
          name="password"
          type="password"
          required
          autoComplete="current-password"
          error={error}
        />
        <FormError error={error} fields={["username", "password"]} />
        <button className="primary" aria-busy={busy}>
          Sign in
        </button>
      </form>
      <ByLink />
      <ByGitHub />
    </div>
  );
}

export function SignUp() {
  const { onSubmit, error, busy } = useSignIn("/users");
  return (
    <div className="narrow">
      <Heading
        title="Sign up"
        below={
          <>
            Have an account? <Link href={`/sign-in${location.search}`}>Sign in</Link>
          </>
        }
      />
      <form className="card" onSubmit={onSubmit}>
        <Field label="Username" name="username" required autoComplete="username" autoCapitalize="none" error={error} />
        <Field label="Password" name="password" type="password" required autoComplete="new-password" error={error} />
        <Field label="Display name" name="name" placeholder="Optional" autoComplete="name" error={error} />
        <Field
          label="E-mail address"
          name="email"
          type="email"
          placeholder="Optional, for links and notifications"
          autoComplete="email"
          error={error}
        />
        <FormError error={error} fields={["username", "password", "name", "email"]} />
        <button className="primary" aria-busy={busy}>
          Create account
        </button>
      </form>
    </div>
  );
}
