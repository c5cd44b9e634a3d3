import type { ListDialect } from "../read/list-dialect.ts";

/** A double tells apart all numbers of this many digits. */
const EXACT_DIGITS = 15;
/** Up to this many seconds from 1970, a double tells microseconds apart. */
const EXACT_SECONDS = 2 ** 33;

// By way of text, a `real` 0.1 is added as the 0.1 that rows show.
const asDouble = (reference: string): string => `${reference}::text::float8`;

interface PlanStep {
  "Node Type": string;
  "Relation Name"?: string;
  "Index Name"?: string;
  "Plan Rows": number;
  Plans?: PlanStep[];
}

// PostgreSQL's own text would quote the values in each condition.
function planLines(step: PlanStep): string[] {
  const table = step["Relation Name"] ? ` on ${step["Relation Name"]}` : "";
  const index = step["Index Name"] ? ` using ${step["Index Name"]}` : "";
  const below = (step.Plans ?? []).flatMap(planLines).map((line) => `  ${line}`);
  return [`${step["Node Type"]}${table}${index} (about ${step["Plan Rows"]} rows)`, ...below];
}

export const postgresListDialect: ListDialect = {
  sortKey({ kind }, operand) {
    if (kind === "integer" || kind === "float" || kind === "decimal") return operand;
    if (kind === "boolean") return `(${operand})::int`;
    if (kind === "time" || kind === "date") return `extract(epoch FROM ${operand})`;
    return `CASE WHEN num_nulls(${operand}) = 0 THEN 'NaN' END`;
  },
  parseSortKey({ kind }, raw) {
    const number = Number(raw);
    if (kind === "integer") return Number.isSafeInteger(number) ? number : NaN;
    if (kind === "decimal") return String(raw).replace(/\D/g, "").length <= EXACT_DIGITS ? number : NaN;
    if (kind === "time" || kind === "date") return Math.abs(number) < EXACT_SECONDS ? number : NaN;
    return number;
  },
  sum: ({ kind }, reference) => [`sum(${kind === "float" ? asDouble(reference) : reference})`],
  parseSum({ kind }, [raw]) {
    const text = (raw as string | null) ?? "0";
    if (kind === "float" || !/\d/.test(text)) return Number(text);
    const [whole, fraction = ""] = text.split(".");
    return { units: BigInt(whole! + fraction), scale: fraction.length };
  },
  floatSum: ({ kind }, reference) => `coalesce(sum(${kind === "float" ? asDouble(reference) : reference}), 0)::float8`,
  spelling({ kind, storage }, read) {
    // A cast to text would strip the padding that rows show.
    if (storage?.database === "postgres" && storage.base === "bpchar") return `textin(bpcharout(${read})) COLLATE "C"`;
    return kind === "text" || kind === "decimal" ? `${read}::text COLLATE "C"` : read;
  },
  asStored: (_, value) => value,
  explain: "EXPLAIN (FORMAT JSON)",
  parsePlan: (rows) => planLines((JSON.parse(rows[0]![0] as string) as [{ Plan: PlanStep }])[0].Plan),
  extreme: (which, _, operand) => `${which}(${operand})`,
};
