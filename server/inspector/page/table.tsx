import { useEffect, useState } from "react";
import { keyText } from "../../../shared/keys.ts";
import type { Reply, ResourceInfo } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { HeldRows, InspectorConnection } from "./link.ts";

const PER_PAGE = 50;
/** As long as the animation in the style sheet. */
const FLASH_MS = 2500;
const SHOWN_LENGTH = 2000;

function Cell({ held, field }: { held: HeldRows; field: string }) {
  const value = held.row[field];
  const text = (typeof value === "string" ? value : JSON.stringify(value ?? null)).slice(0, SHOWN_LENGTH);
  const changed = held.changed.get(field) ?? 0;
  const kind = value === null ? "null" : typeof value;
  // A new key makes a new element, whose animation starts afresh.
  return (
    <td key={changed} className={Date.now() - changed < FLASH_MS ? `${kind} flash` : kind} title={text}>
      {text}
    </td>
  );
}

export function Table({ link, resource, info }: { link: InspectorConnection; resource: string; info: ResourceInfo }) {
  const [view, setView] = useState({ page: 1, search: "", field: "", descending: false });
  const [reply, setReply] = useState<Reply<"fetch" | "watch">>();
  const { state } = link;

  useEffect(() => {
    const query: WireQuery = {
      resource,
      search: view.search || undefined,
      sort: view.field ? [`${view.descending ? "-" : ""}${view.field}`] : undefined,
    };
    let release = link.hold("watch", { ...query, page: view.page, per_page: PER_PAGE }, (paged) => {
      if (paged.status === "ok") return setReply(paged);
      // A resource may refuse paging, or pages of this size.
      const page = /page/.test(paged.response.message) && view.page > 1 ? view.page : undefined;
      release = link.hold("watch", { ...query, page }, setReply);
    });
    return () => release();
  }, [link, state, resource, view]);

  const result = reply && "watch" in reply ? link.results.get(reply.watch) : undefined;
  const failure = reply?.status === "error" ? reply.response : result?.error;
  const pages = Math.max(result?.max_page ?? 1, 1);
  const total = result?.total_count ?? result?.ids.length;
  const sortBy = (field: string) =>
    setView({ ...view, page: 1, field, descending: view.field === field && !view.descending });

  return (
    <>
      <div className="bar">
        <h2>{resource}</h2>
        <span className="note">
          {total !== undefined && `${total.toLocaleString("en")} row${total === 1 ? "" : "s"}`}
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
      {failure && <p role="alert">{failure.message}</p>}
      <div className="rows" tabIndex={0}>
        <table aria-label={resource}>
          <thead>
            <tr>
              {info.fields.map((field) => (
                <th
                  key={field}
                  className={info.key.includes(field) ? "key" : undefined}
                  aria-sort={field !== view.field ? undefined : view.descending ? "descending" : "ascending"}
                >
                  <button onClick={() => sortBy(field)}>{field}</button>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {result?.ids.map((key) => {
              const held = link.held(resource, key);
              return (
                <tr key={keyText(key)}>
                  {held && info.fields.map((field) => <Cell key={field} held={held} field={field} />)}
                </tr>
              );
            })}
          </tbody>
        </table>
        {!failure && result?.ids.length === 0 && <p className="note">No rows here that this viewer may read.</p>}
      </div>
    </>
  );
}
