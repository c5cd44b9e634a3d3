import { useEffect, useState } from "react";
import { useLabels, useUsers } from "../queries.ts";
import { useStatus } from "../store.ts";
import { useParameter } from "../use-parameter.ts";

const TYPING_PAUSE_MS = 200;

/** The part of an issue query that the filters set. */
export function useFilters() {
  const [search] = useParameter("search");
  const [label_id] = useParameter("label");
  const [assignee_id] = useParameter("assignee");
  return {
    ...(search ? { search } : {}),
    where: {
      ...(label_id ? { issue_labels: { some: { label_id } } } : {}),
      ...(assignee_id ? { assignee_id } : {}),
    },
  };
}

function Search() {
  const [search, setSearch] = useParameter("search");
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === undefined || typed.trim() === search) return;
    const timer = setTimeout(() => setSearch(typed.trim()), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  });
  return (
    <input
      type="search"
      aria-label="Search"
      placeholder="Search issues"
      maxLength={100}
      value={typed ?? search}
      onChange={(event) => setTyped(event.target.value)}
      onBlur={() => {
        if (typed !== undefined) setSearch(typed.trim());
        setTyped(undefined);
      }}
    />
  );
}

interface ChoiceProps {
  parameter: string;
  label: string;
  /** What it is called to choose nothing. */
  none: string;
  options: readonly { id: string; name: string }[];
}

export function Choice({ parameter, label, none, options }: ChoiceProps) {
  const [value, setValue] = useParameter(parameter);
  return (
    <select aria-label={label} value={value} onChange={(event) => setValue(event.target.value)}>
      <option value="">{none}</option>
      {options.map(({ id, name }) => (
        <option key={id} value={id}>
          {name}
        </option>
      ))}
    </select>
  );
}

/** For while a list still shows the result of the filter before. */
export function OfflineFilterHint() {
  if (useStatus() !== "offline") return null;
  return <p className="hint">You are offline, so this filter may not apply until you are back.</p>;
}

export function Filters() {
  return (
    <>
      <Search />
      <Choice parameter="label" label="Filter by label" none="Any label" options={useLabels()} />
      <Choice parameter="assignee" label="Filter by assignee" none="Anyone" options={useUsers()} />
    </>
  );
}
