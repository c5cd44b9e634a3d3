import type { RequestListener } from "node:http";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { SyncService, Stats } from "./sync/sync-service.ts";

const GAUGES: [keyof Stats, string, string][] = [
  ["connections", "replenish_connections", "Open connections."],
  ["rowsHeld", "replenish_rows_held", "Distinct keys that connections hold."],
  ["watches", "replenish_watches", "Watches, topics included."],
  ["liveQueries", "replenish_live_queries", "Distinct queries behind the watches."],
];

export function metricsListener(sync: SyncService): RequestListener {
  const registry = new Registry();
  const registers = [registry];
  const gauges = GAUGES.map(([stat, name, help]) => [stat, new Gauge({ name, help, registers })] as const);
  const dropped = new Counter({
    name: "replenish_dropped_clients_total",
    help: "Connections closed for not reading.",
    registers,
  });
  const lag = new Histogram({
    name: "replenish_commit_to_send_seconds",
    help: "From noticing a commit to having sent its deltas.",
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5],
    registers,
  });
  const reruns = new Counter({
    name: "replenish_reruns_total",
    help: "Times that a live query's list, count or aggregate was read again rather than mended.",
    labelNames: ["cause"],
    registers,
  });
  sync.onRerun = (cause) => reruns.inc({ cause });
  sync.scheduler.onLag = (ms) => lag.observe(ms / 1000);

  return (_, response) => {
    const stats = sync.stats();
    for (const [stat, gauge] of gauges) gauge.set(stats[stat]);
    dropped.reset();
    dropped.inc(stats.dropped);
    void registry.metrics().then((text) => response.writeHead(200, { "content-type": registry.contentType }).end(text));
  };
}
