import { useEffect, useState } from "react";
import type { Reply, ResourceInfo } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import { AggregateBar, type Aggregation } from "./aggregate-bar.tsx";
import type { InspectorConnection } from "./connection.ts";
import { ResultTable } from "./result-table.tsx";

const PER_PAGE = 50;

export function Table({
  connection,
  resource,
  info,
}: {
  connection: InspectorConnection;
  resource: string;
  info: ResourceInfo;
}) {
  const [view, setView] = useState({ page: 1, search: "", field: "", descending: false });
  const [reply, setReply] = useState<Reply<"fetch" | "watch">>();
  const [aggregation, setAggregation] = useState<Aggregation>({ aggregate: {} });
  const { groupBy, aggregate } = aggregation;
  const { state } = connection;

  useEffect(() => {
    const search = view.search || undefined;
    if (groupBy)
      return connection.hold("watch", { resource, search, totals: { group_by: groupBy, aggregate } }, setReply);
    const query: WireQuery = {
      resource,
      search,
      aggregate,
      sort: view.field ? [`${view.descending ? "-" : ""}${view.field}`] : undefined,
    };
    let release = connection.hold("watch", { ...query, page: view.page, per_page: PER_PAGE }, (paged) => {
      if (paged.status === "ok") return setReply(paged);
      // A resource may refuse paging, or pages of this size.
      const page = /page/.test(paged.response.message) && view.page > 1 ? view.page : undefined;
      release = connection.hold("watch", { ...query, page }, setReply);
    });
    return () => release();
  }, [connection, state, resource, view, groupBy, aggregate]);

  const result = reply && "watch" in reply ? connection.results.get(reply.watch) : undefined;
  const failure = reply?.status === "error" ? reply.response : result?.error;
  const pages = Math.max(result?.max_page ?? 1, 1);
  const total = result?.groups?.length ?? result?.total_count ?? result?.ids.length;
  const sortBy = (field: string) =>
    setView({ ...view, page: 1, field, descending: view.field === field && !view.descending });

  function changeAggregation(next: Aggregation) {
    setAggregation(next);
    if (!info.fields.includes(view.field) && !Object.hasOwn(next.aggregate, view.field))
      setView({ ...view, field: "" });
  }

  return (
    <>
      <div className="bar">
        <h2>{resource}</h2>
        <span className="note">
          {total !== undefined &&
            `${total.toLocaleString("en")} ${result?.groups ? "group" : "row"}${total === 1 ? "" : "s"}`}
        </span>
        <input
          type="search"
          aria-label="Search"
          placeholder="Search"
          value={view.search}
          onChange={(event) => setView({ ...view, page: 1, search: event.target.value })}
        />
        <button disabled={view.page <= 1} onClick={() => setView({ ...view, page: Math.min(view.page - 1, pages) })}>
          Previous
        </button>
        <span className="note">
          Page {view.page} of {pages}
        </span>
        <button disabled={view.page >= pages} onClick={() => setView({ ...view, page: view.page + 1 })}>
          Next
        </button>
      </div>
      {state.name === "online" && (
        <AggregateBar resources={state.resources} info={info} aggregation={aggregation} onChange={changeAggregation} />
      )}
      {failure && <p role="alert">{failure.message}</p>}
      <div className="rows" tabIndex={0}>
        <ResultTable
          {...{ connection, resource, info, result }}
          groupFields={groupBy?.length ?? 0}
          sorting={view}
          onSort={sortBy}
        />
        {!failure && total === 0 && <p className="note">No rows here that this viewer may read.</p>}
      </div>
    </>
  );
}
