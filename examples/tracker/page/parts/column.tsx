import { useState, type DragEvent } from "react";
import { topPosition, type Status } from "../../constants.ts";
import { summary } from "../queries.ts";
import { useQuery } from "../store.ts";
import { addIssue, changeIssue } from "../writes.ts";
import { Icon, STATUS_NAMES, StatusMark, Waiting } from "./bits.tsx";
import { Card, DRAGGED_ISSUE } from "./card.tsx";
import { QuickAdd } from "./fields.tsx";
import { useFilters } from "./filters.tsx";

const CARDS_AT_A_TIME = 30;
const MOST_CARDS = 990;

/** How many of a column's cards are above the pointer. */
function cardsAbove({ currentTarget, clientY }: DragEvent) {
  const boxes = Array.from(currentTarget.querySelectorAll(".card"), (card) => card.getBoundingClientRect());
  return boxes.filter(({ top, height }) => top + height / 2 < clientY).length;
}

function positionBetween(above?: { position: number }, below?: { position: number }) {
  if (!above) return Math.min(topPosition(), (below?.position ?? 0) - 0.001);
  return below ? (above.position + below.position) / 2 : above.position + 1;
}

interface ColumnProps {
  project_id: string;
  status: Status;
  totals: { issues: number; points: number | string } | undefined;
}

export function Column({ project_id, status, totals }: ColumnProps) {
  const filters = useFilters();
  const [limit, setLimit] = useState(CARDS_AT_A_TIME);
  const [adding, setAdding] = useState(false);
  const [dropAt, setDropAt] = useState<number>();
  const { rows, next, complete, loading, error } = useQuery(
    "issues",
    { ...filters, ...summary, where: { ...filters.where, project_id, status }, sort: ["position"], limit },
    { local: true, keepPrevious: true },
  );

  function dragOver(event: DragEvent) {
    if (!event.dataTransfer.types.includes(DRAGGED_ISSUE)) return;
    event.preventDefault();
    setDropAt(cardsAbove(event));
  }

  function drop(event: DragEvent) {
    const id = event.dataTransfer.getData(DRAGGED_ISSUE);
    if (!id) return;
    event.preventDefault();
    setDropAt(undefined);
    const index = cardsAbove(event);
    const [above, below] = [rows[index - 1], rows[index]];
    if (above?.id !== id && below?.id !== id) changeIssue(id, { status, position: positionBetween(above, below) });
  }

  const name = STATUS_NAMES[status];
  return (
    <section
      className={dropAt === undefined ? "column" : "column drop-target"}
      aria-label={name}
      onDragEnter={dragOver}
      onDragOver={dragOver}
      onDragLeave={(event) => event.currentTarget.contains(event.relatedTarget as Node) || setDropAt(undefined)}
      onDrop={drop}
    >
      <header>
        <StatusMark status={status} />
        <h2>{name}</h2>
        <span className="totals">{totals && `${totals.issues} · ${totals.points} pts`}</span>
        <button aria-label={`Add to ${name}`} onClick={() => setAdding(true)}>
          <Icon name="plus" />
        </button>
      </header>
      {adding && (
        <QuickAdd
          label="Issue title"
          maxLength={200}
          onAdd={(title) => addIssue(project_id, status, title)}
          onClose={() => setAdding(false)}
        />
      )}
      <ul aria-busy={loading} className={dropAt === rows.length ? "drop-at-end" : undefined}>
        {rows.map((issue, index) => (
          <Card key={issue.id} issue={issue} dropAbove={index === dropAt} />
        ))}
      </ul>
      {rows.length === 0 && (complete ? <p className="note">No issues</p> : <Waiting error={error} />)}
      {next && limit < MOST_CARDS && <button onClick={() => setLimit(limit + CARDS_AT_A_TIME)}>Show more</button>}
    </section>
  );
}
