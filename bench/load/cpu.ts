// The CPU time of other programs' processes, which only Linux tells.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { sum } from "./numbers.ts";

export const canReadProcesses = existsSync("/proc/self/stat");

/** `/proc/PID/stat` counts in hundredths of a second on every architecture that Node runs on. */
const TICK_US = 10_000;

/** A process can end at any moment, and its files with it. */
function unlessEnded<T>(read: () => T) {
  try {
    return read();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ESRCH") return undefined;
    throw error;
  }
}

function readStat(pid: number) {
  const text = unlessEnded(() => readFileSync(`/proc/${pid}/stat`, "utf8"));
  if (text === undefined) return undefined;
  // The name, field 2, may have spaces in it. The numbers are those of proc(5).
  const afterName = text.slice(text.lastIndexOf(")") + 2).split(" ");
  const field = (number: number) => Number(afterName[number - 3]);
  return {
    pid,
    parent: field(4),
    ownUs: TICK_US * (field(14) + field(15)),
    endedChildrenUs: TICK_US * (field(16) + field(17)),
  };
}

/** To the nanosecond, but without threads that have ended. */
function threadsUs(pid: number) {
  const threads = unlessEnded(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  const read = (thread: string) => unlessEnded(() => readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"));
  return sum(threads.map((thread) => parseInt(read(thread) ?? "0"))) / 1000;
}

export const parentOf = (pid: number) => readStat(pid)?.parent;

/** The user and system time so far of a process and all of its descendants, also those that have ended. */
export function treeCpuUs(root: number): number {
  const pids = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const all = pids.flatMap((pid) => readStat(Number(pid)) ?? []);
  const tree = all.filter(({ pid }) => pid === root);
  if (tree.length === 0) throw new Error(`process ${root} has ended`);
  for (const member of tree) tree.push(...all.filter(({ parent }) => parent === member.pid));
  const total = sum(tree.map(({ pid, ownUs, endedChildrenUs }) => Math.max(ownUs, threadsUs(pid)) + endedChildrenUs));
  // One that ended meanwhile may have been counted twice, or not at all.
  return tree.every(({ pid }) => readStat(pid)) ? total : treeCpuUs(root);
}
