// What a SQLite file's permissions and journal mode mean for Replenish.
import { accessSync, constants, realpathSync } from "node:fs";
import { dirname } from "node:path";
import type { Finding } from "../database/findings.ts";
import type { SqlConnection } from "../database/sql-connection.ts";

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

export async function fileFindings(connection: SqlConnection, file: string): Promise<Finding[]> {
  const findings = [file, dirname(realpathSync(file))]
    .filter((path) => !isWritable(path))
    .map((path): Finding => ({
      level: "error",
      subject: path,
      problem: "this user may not write to it, and Replenish writes to the database and to two files beside it",
      remedy: "Run Replenish as a user who may, or change its permissions.",
    }));
  const [mode] = await connection.query("PRAGMA journal_mode");
  if (mode![0] !== "wal") {
    findings.push({
      level: "note",
      subject: file,
      problem: "a server puts it in WAL mode, which does not work on a network file system",
      remedy: "Keep it on a local disk, and back it up with `.backup`, not by copying the file.",
    });
  }
  return findings;
}
