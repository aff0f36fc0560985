import { type HistoryRecord, type RecordStatus, type StoredColumn, SYSTEM } from '../../kernel/layout.js';
import type { Value } from '../../kernel/values.js';
import { identifier } from '../duckdb/text.js';
import type { Workspace } from '../duckdb/workspace.js';

/** Streams records out of a history relation. `from` is the relation, with any WHERE and ORDER BY. */
export async function* recordsOf(
  workspace: Workspace,
  from: string,
  columns: readonly StoredColumn[],
): AsyncGenerator<HistoryRecord[]> {
  const system = [SYSTEM.eventTime, SYSTEM.knownTime, SYSTEM.seq, SYSTEM.status, SYSTEM.position];
  const names = [...system, ...columns.map(({ name }) => identifier(name))];
  const query = `SELECT ${names.join(', ')} FROM ${from}`;
  for await (const [eventTimes, knownTimes, seqs, statuses, positions, ...own] of workspace.columns(query)) {
    yield eventTimes!.map((eventTime, row) => ({
      eventTime: eventTime as number,
      knownTime: knownTimes![row] as number,
      seq: seqs![row] as number,
      status: statuses![row] as RecordStatus,
      position: positions![row] as string | null,
      values: own.map((column) => column[row] as Value),
    }));
  }
}
