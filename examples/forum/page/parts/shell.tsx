import { useEffect, useRef, useSyncExternalStore, type ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { dismiss, notices } from "../notices.ts";
import { useMe, usePending, useQuery, useStatus, useViewer } from "../store.ts";
import { Avatar, plural } from "./bits.tsx";

export function SignInLink({ className, children = "Sign in" }: { className?: string; children?: ReactNode }) {
  const [path] = useLocation();
  const next = path.startsWith("/sign-") ? location.search : `?next=${encodeURIComponent(path)}`;
  return (
    <Link className={className} href={`/sign-in${next}`}>
      {children}
    </Link>
  );
}

function Unseen() {
  const { total_count } = useQuery("notifications", {
    where: { user_id: Number(useViewer()), seen: false },
    per_page: 1,
  });
  return total_count ? <span className="count">{total_count}</span> : null;
}

function Menu() {
  const viewer = useViewer();
  const me = useMe();
  if (viewer === null) return <SignInLink className="button primary" />;
  if (!me) return null;
  return (
    <>
      <Link href="/notifications">
        Inbox <Unseen />
      </Link>
      <Link href="/account" aria-label="Your account">
        <Avatar user={me} />
      </Link>
    </>
  );
}

function Banner() {
  const offline = useStatus() === "offline";
  const waiting = usePending().length;
  return (
    <div role="status" className="banner">
      {offline && (
        <p>
          You are offline. {waiting > 0 ? `${plural(waiting, "change")} will be sent` : "What you write will be sent"}{" "}
          when the connection is back.
        </p>
      )}
    </div>
  );
}

function subscribeToNotices(changed: () => void) {
  const subscription = notices.subscribe(changed);
  return () => subscription.unsubscribe();
}

function Notices() {
  return useSyncExternalStore(subscribeToNotices, () => notices.value).map((notice, i) => (
    <div key={i} role="alert" className="card notice">
      <p className="error">That was not saved: {notice.message}.</p>
      {notice.text && <textarea readOnly aria-label="What you wrote" value={notice.text} />}
      <button onClick={() => dismiss(notice)}>Dismiss</button>
    </div>
  ));
}

export function Shell({ children }: { children: ReactNode }) {
  const [path] = useLocation();
  const status = useStatus();
  const main = useRef<HTMLElement>(null);
  const shown = useRef(path);
  useEffect(() => {
    if (shown.current === path) return;
    shown.current = path;
    // As after a page load, the keyboard goes on from the top of the new page.
    main.current!.focus({ preventScroll: true });
    if (!location.hash) scrollTo(0, 0);
  }, [path]);

  return (
    <>
      <a className="skip" href="#main">
        Skip to content
      </a>
      <header className="top">
        <nav aria-label="Main">
          <Link href="/" className="brand">
            Replenish <span>Forum</span>
          </Link>
          <span className={`live ${status}`}>
            {status === "online" ? "live" : status === "offline" ? "offline" : "connecting"}
          </span>
          <Menu />
        </nav>
        <Banner />
      </header>
      <main id="main" ref={main} tabIndex={-1}>
        {children}
      </main>
      <aside className="notices">
        <Notices />
      </aside>
    </>
  );
}
