import { useEffect, useState, type ReactNode } from "react";
import type { RowOf } from "../store.ts";

export const plural = (count: number, one: string, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

export const pathOf = (kind: "c" | "t" | "u", name: string) => `/${kind}/${encodeURIComponent(name)}`;

export const Avatar = ({ user }: { user: RowOf<"users"> | null | undefined }) =>
  user ? <img className="avatar" src={user.avatar_url} alt="" title={user.name} /> : <span className="avatar" />;

function ago(time: Date, now: number) {
  const minutes = Math.floor((now - time.getTime()) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return time.toLocaleDateString(undefined, { dateStyle: "medium" });
}

export function Time({ at }: { at: string }) {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 60_000);
    return () => clearInterval(timer);
  }, []);
  const time = new Date(at);
  return (
    <time dateTime={at} title={time.toLocaleString()}>
      {ago(time, now)}
    </time>
  );
}

/** A page's title, in the tab too. */
export function Heading({
  title,
  above,
  below,
  children,
}: {
  title: string;
  above?: ReactNode;
  below?: ReactNode;
  children?: ReactNode;
}) {
  useEffect(() => void (document.title = `${title} · Replenish Forum`), [title]);
  return (
    <div className="heading">
      <div>
        {above && <p className="crumbs">{above}</p>}
        <h1>{title}</h1>
        {below && <div className="muted">{below}</div>}
      </div>
      {children && <div className="row">{children}</div>}
    </div>
  );
}
