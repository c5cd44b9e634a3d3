import type { QueryCost } from "../../sync/live/costs.ts";
import { usePolled } from "./polled.ts";

const COLUMNS = [
  ["ms", "Database ms"],
  ["liveQueries", "Live queries"],
  ["watches", "Watches"],
  ["reruns", "Reruns"],
] as const;

export function Costs({ token }: { token: string }) {
  const costs = usePolled<QueryCost[]>("/inspector/queries", token);
  return (
    <>
      <div className="bar">
        <h2>Costliest live queries</h2>
        <span className="note">Of all viewers on this server, by shape, without their values.</span>
      </div>
      <div className="rows" tabIndex={0}>
        <table aria-label="Costliest live queries">
          <thead>
            <tr>
              {["Resource", ...COLUMNS.map(([, label]) => label), "Shape"].map((label) => (
                <th key={label}>
                  <span>{label}</span>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {costs?.map((cost) => (
              <tr key={cost.shape}>
                <td>{cost.resource}</td>
                {COLUMNS.map(([name]) => (
                  <td key={name}>{cost[name].toLocaleString("en", { maximumFractionDigits: 1 })}</td>
                ))}
                <td className="shape">{cost.shape}</td>
              </tr>
            ))}
          </tbody>
        </table>
        {costs?.length === 0 && <p className="note">No client is watching a query.</p>}
      </div>
    </>
  );
}
