import { identifier, sqlType, text } from '../duckdb/text.js';
import type { Workspace } from '../duckdb/workspace.js';
import { SYSTEM_COLUMNS } from './commit-file.js';
import { type CommitHeader, HEADER_KEY } from './header.js';

/** Writes a history file of any size from a query that has the system columns and the header's. Returns its path. */
export async function writeHistoryFile(workspace: Workspace, query: string, header: CommitHeader): Promise<string> {
  const file = workspace.file('parquet');
  const columns = [...SYSTEM_COLUMNS, ...header.columns].map(
    ({ name, type }) => `${identifier(name)}::${sqlType(type)} AS ${identifier(name)}`,
  );
  await workspace.run(`COPY (SELECT ${columns.join(', ')} FROM (${query})) TO ${text(file)}
    (FORMAT parquet, COMPRESSION snappy, KV_METADATA {${HEADER_KEY}: ${text(JSON.stringify(header))}})`);
  return file;
}
