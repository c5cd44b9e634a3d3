import { useEffect, useState } from "react";
import type { Stats } from "../../sync/sync-service.ts";

const POLL_MS = 1000;

const FIGURES: [keyof Stats, string, string?][] = [
  ["connections", "Connections"],
  ["watches", "Watches"],
  ["liveQueries", "Live queries"],
  ["rowsHeld", "Rows held"],
  ["lagMs", "Lag", " ms"],
];

async function load(token: string): Promise<Stats | undefined> {
  const response = await fetch("/inspector/stats", { headers: token ? { authorization: `Bearer ${token}` } : {} });
  return response.ok ? ((await response.json()) as Stats) : undefined;
}

export function Figures({ token }: { token: string }) {
  const [stats, setStats] = useState<Stats>();
  useEffect(() => {
    let timer: number | undefined;
    let wanted = true;
    async function poll() {
      const loaded = await load(token).catch(() => undefined);
      if (!wanted) return;
      setStats(loaded);
      timer = window.setTimeout(() => void poll(), POLL_MS);
    }
    void poll();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [token]);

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
