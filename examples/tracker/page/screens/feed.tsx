import { memo, useEffect, useRef } from "react";
import { isPending } from "replenish/client";
import { Link } from "wouter";
import { Avatar, Labels, Replies, StatusMark, Time, Waiting } from "../parts/bits.tsx";
import { Choice, Filters, OfflineFilterHint, useFilters } from "../parts/filters.tsx";
import { summary, useProjects, type IssueSummary } from "../queries.ts";
import { useScroll } from "../store.ts";
import { useParameter } from "../use-parameter.ts";

const ORDERS = [
  { id: "title", name: "By title" },
  { id: "-points", name: "By points" },
] as const;

const FeedRow = memo(function FeedRow({ issue, project }: { issue: IssueSummary; project: string | undefined }) {
  return (
    <li aria-busy={isPending(issue)}>
      <StatusMark status={issue.status} />
      <Link href={`/issues/${issue.id}`} className="title">
        {issue.title}
      </Link>
      <span className="details">
        <Replies count={issue.replies} />
        <Labels issue={issue} />
        <span className="project">{project}</span>
        <Time at={issue.created_at} />
      </span>
      <Avatar user={issue.assignee} />
    </li>
  );
});

/** Asks for more rows when it comes into view, and again if it is still in view once they have come. */
function More({ more, rowCount }: { more: () => unknown; rowCount: number }) {
  const end = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const observer = new IntersectionObserver((entries) => entries.at(-1)?.isIntersecting && more());
    observer.observe(end.current!);
    return () => observer.disconnect();
  }, [more, rowCount]);
  return (
    <div ref={end} className="more">
      <Waiting />
    </div>
  );
}

export function Feed() {
  const [order] = useParameter("order");
  const sort = ORDERS.find(({ id }) => id === order)?.id ?? "-created_at";
  const projects = useProjects().rows;
  const { rows, hasMore, more, loading, error } = useScroll(
    "issues",
    { ...useFilters(), ...summary, sort: [sort], limit: 25 },
    { keepPrevious: true },
  );
  return (
    <>
      <header className="toolbar">
        <h1>All issues</h1>
        <div className="filters">
          <Filters />
          <Choice parameter="order" label="Order" none="Newest" options={ORDERS} />
        </div>
      </header>
      {loading && rows.length > 0 && <OfflineFilterHint />}
      <div className="feed" aria-busy={loading}>
        <ul>
          {rows.map((issue) => (
            <FeedRow key={issue.id} issue={issue} project={projects.find(({ id }) => id === issue.project_id)?.name} />
          ))}
        </ul>
        {loading || error ? (
          <Waiting error={error} />
        ) : hasMore ? (
          <More more={more} rowCount={rows.length} />
        ) : (
          <p className="note">{rows.length > 0 ? "That is all." : "No issue matches."}</p>
        )}
      </div>
    </>
  );
}
