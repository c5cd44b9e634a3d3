// What Replenish does about an app's tables besides capturing their changes: it learns their columns, and keeps
// their full-text indexes.
import { refuseOnErrors, type Finding } from "../findings.ts";
import { PostgresIndexer } from "../postgres/search-indexer.ts";
import { searchPrefix, type IndexerOptions, type SearchIndex, type SearchIndexer } from "../search/search-index.ts";
import { sqliteIndexer } from "../sqlite/search-indexer.ts";
import { SchemaLearner, type LearnerOptions } from "./learner.ts";

export interface UpkeepOptions extends LearnerOptions, Pick<IndexerOptions, "write"> {
  searchIndexes: readonly SearchIndex[];
  appName: string | undefined;
}

export class SchemaUpkeep {
  /** Its `install` and `verify` come after the triggers' own, which a long build on PostgreSQL would hold up. */
  readonly indexer: SearchIndexer;
  readonly learner: SchemaLearner;
  readonly #report: UpkeepOptions["report"];

  constructor(options: UpkeepOptions) {
    const { source, driver, searchIndexes, appName, write, report } = options;
    const indexing: IndexerOptions = {
      indexes: searchIndexes,
      tables: options.tables,
      prefix: searchPrefix(appName),
      inspect: (work) =>
        driver.borrow ? driver.borrow(work) : driver.inspect((connection) => work(connection, connection)),
      write,
      report,
    };
    this.indexer = source.options.type === "postgres" ? new PostgresIndexer(indexing) : sqliteIndexer(indexing);
    this.learner = new SchemaLearner(options);
    this.#report = report;
  }

  /** Learns the columns, and throws if the app cannot work on them. Writes nothing. */
  async examine(): Promise<void> {
    await this.learner.refresh();
    const findings = await this.indexer.examine();
    refuseOnErrors(findings);
    this.#report(findings);
  }
}

/** What is to be said of the tables' columns and full-text indexes. It corrects the columns, and writes nothing. */
export async function examineSchema(options: Omit<UpkeepOptions, "write" | "report">): Promise<Finding[]> {
  const findings: Finding[] = [];
  const { learner, indexer } = new SchemaUpkeep({
    ...options,
    write: () => Promise.reject(new Error("examining a schema writes nothing")),
    report: (found) => void findings.push(...found),
  });
  await learner.refresh();
  return [...findings, ...(await indexer.examine())];
}
