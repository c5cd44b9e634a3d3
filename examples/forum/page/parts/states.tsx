import type { ReactNode } from "react";
import { Link } from "wouter";
import { useStatus, useViewer } from "../store.ts";
import { Heading } from "./bits.tsx";
import { SignInLink } from "./shell.tsx";

export const Empty = ({ children }: { children: ReactNode }) => <p className="empty">{children}</p>;

export function Loading() {
  if (useStatus() === "offline") return <Empty>This will load when the connection is back.</Empty>;
  return (
    <div className="loading" role="progressbar" aria-label="Loading">
      <i />
      <i />
      <i />
    </div>
  );
}

export function NotFound({ what }: { what: string }) {
  const signedOut = useViewer() === null;
  return (
    <div className="narrow">
      <Heading title={`No such ${what}`} below="It may have been deleted, or it may be private." />
      <p className="row">
        <Link href="/" className="button">
          All categories
        </Link>
        {signedOut && <SignInLink className="button" />}
      </p>
    </div>
  );
}

/** What stands in for data that has not come. */
export function Missing({ state, what }: { state: { loading: boolean; error?: Error }; what: string }) {
  if (state.error)
    return (
      <p role="alert" className="empty error">
        This cannot be shown: {state.error.message}.
      </p>
    );
  return state.loading ? <Loading /> : <NotFound what={what} />;
}

/** Shows `children` to a signed-in viewer only. */
export function SignedIn({ to, children }: { to: string; children: ReactNode }) {
  const viewer = useViewer();
  if (viewer === undefined) return null;
  return viewer === null ? (
    <Empty>
      <SignInLink /> to {to}.
    </Empty>
  ) : (
    children
  );
}
