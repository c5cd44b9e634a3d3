import { Link } from "wouter";
import { STATUSES, type Status } from "../../constants.ts";
import { Avatar, Missing, Waiting } from "../parts/bits.tsx";
import { Column } from "../parts/column.tsx";
import { Filters, OfflineFilterHint, useFilters } from "../parts/filters.tsx";
import { useProject } from "../queries.ts";
import { useTotals } from "../store.ts";

export function Board({ project_id }: { project_id: string }) {
  const { project, role, loading, error } = useProject(project_id);
  const filters = useFilters();
  const totals = useTotals(
    "issues",
    {
      ...filters,
      where: { ...filters.where, project_id },
      group_by: ["status"],
      aggregate: { issues: { count: true }, points: { sum: "points" } },
    },
    { keepPrevious: true },
  );
  if (!project) return loading || error ? <Waiting error={error} /> : <Missing what="project" />;

  function totalsOf(status: Status) {
    const group = totals.groups.find((each) => each.status === status);
    return group ?? (totals.loading || totals.error ? undefined : { issues: 0, points: 0 });
  }

  return (
    <>
      <header className="toolbar">
        <h1>{project.name}</h1>
        <Link href={`/projects/${project_id}/members`} className="member-list" aria-label="Members" title="Members">
          {project.members.map(({ id, user }) => (
            <Avatar key={id} user={user} />
          ))}
        </Link>
        <div className="filters">
          <Filters />
        </div>
      </header>
      {role === "guest" && <p className="hint">You are a guest here. Move a card to see the server refuse it.</p>}
      {totals.loading && totals.groups.length > 0 && <OfflineFilterHint />}
      <div className="board">
        {STATUSES.map((status) => (
          <Column key={status} project_id={project_id} status={status} totals={totalsOf(status)} />
        ))}
      </div>
    </>
  );
}
