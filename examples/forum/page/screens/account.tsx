import { Link, useLocation, useSearchParams } from "wouter";
import { reportRefusal } from "../notices.ts";
import { Heading, pathOf } from "../parts/bits.tsx";
import { Field, FormError, useSubmit } from "../parts/form.tsx";
import { Loading, SignedIn } from "../parts/states.tsx";
import { api, signOut } from "../session.ts";
import { store, useMe, usePending, useRow } from "../store.ts";

function Mail({ id }: { id: number }) {
  const mail = useRow("settings", id).row?.mail;
  const choose = (wanted: boolean) =>
    store.mutate(
      "set_mail",
      { wanted },
      { optimistic: (draft) => draft.patch("settings", { id, mail: wanted ? "on" : "off" }) },
    );
  if (mail === "none") return <p className="muted">This account has no e-mail address.</p>;
  if (mail === "unconfirmed")
    return (
      <p className="muted">
        To get mail about new posts, open the link that was sent to you, or{" "}
        <Link href="/sign-in">ask for a new one</Link>.
      </p>
    );
  return (
    <label className="check">
      <input
        type="checkbox"
        checked={mail === "on"}
        onChange={({ target }) => void choose(target.checked).catch(reportRefusal)}
      />{" "}
      Mail me about new posts
    </label>
  );
}

function Password() {
  const removed = useSearchParams()[0].has("password-removed");
  const { onSubmit, error, busy, done } = useSubmit((fields, form) =>
    api("PUT", "/password", fields).then(() => form.reset()),
  );
  return (
    <form className="card" onSubmit={onSubmit}>
      {removed && !done && (
        <p>
          Your address is confirmed. Anyone could have signed up with it before now, so the old password was removed.
        </p>
      )}
      <Field label="New password" name="password" type="password" required autoComplete="new-password" error={error} />
      <FormError error={error} fields={["password"]} />
      <div className="row">
        <button aria-busy={busy}>Set password</button>
        <output className="muted">{done && "Saved. Other devices are signed out."}</output>
      </div>
    </form>
  );
}

function Settings() {
  const me = useMe();
  const [, navigate] = useLocation();
  const unsent = usePending().length > 0;
  if (!me) return <Loading />;
  function leave() {
    if (unsent && !confirm("Some of your changes have not been sent, and will be lost. Sign out?")) return;
    navigate("/");
    void signOut();
  }
  return (
    <div className="narrow">
      <Heading title={me.name} below={<Link href={pathOf("u", me.username)}>@{me.username}</Link>}>
        <button onClick={leave}>Sign out</button>
      </Heading>
      <section className="card">
        <Mail id={me.id} />
      </section>
      <Password />
    </div>
  );
}

export const Account = () => (
  <SignedIn to="see your account">
    <Settings />
  </SignedIn>
);
