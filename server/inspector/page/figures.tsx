import type { Stats } from "../../sync/sync-service.ts";

const FIGURES: [keyof Stats, string, string?][] = [
  ["connections", "Connections"],
  ["watches", "Watches"],
  ["liveQueries", "Live queries"],
  ["rowsHeld", "Rows held"],
  ["lagMs", "Lag", " ms"],
];

export function Figures({ stats }: { stats: Stats | undefined }) {
  return (
    <dl>
      {FIGURES.map(([name, label, unit = ""]) => (
        <div key={name}>
          <dt>{label}</dt>
          <dd>{stats ? `${stats[name].toLocaleString("en", { maximumFractionDigits: 1 })}${unit}` : "–"}</dd>
        </div>
      ))}
    </dl>
  );
}
