/** What `withRepeats` does for live writes to a table, in SQL. */
import { ROW } from '../../../formats/files/types.js';
import { indexIn, SYSTEM } from '../../../kernel/layout.js';
import { identifier, literal } from '../../../storage/duckdb/text.js';
import { scanHistory } from '../../../storage/history/scan.js';
import type { ImportJob } from './prepared.js';

/** Adds a repeat of each row whose key has a write dated in the future. `ROW` is below `count` in `rows`. */
export async function withRepeatedRows(job: ImportJob, rows: string, count: number) {
  const { store, workspace, next, schema, knownAt, now } = job;
  const { name, timestamp, primaryKey } = schema.source;
  const isDatedNow = knownAt ? 'time' in knownAt && knownAt.time === now : timestamp === null;
  if (next.repeatAt === undefined || !isDatedNow) return { relation: rows, repeats: 0 };
  const layout = primaryKey.map((key) => schema.layout[indexIn(schema.layout, key)]!);
  const history = await scanHistory(workspace, store.objects, name, layout, { knownTime: { from: now, to: Infinity } });
  const future = `(FROM ${history.relation} WHERE ${SYSTEM.knownTime} > ${literal(now, 'timestamp')})`;
  const at = literal(next.repeatAt, 'timestamp');
  const repeats = `(SELECT * REPLACE (${count} - 1 + row_number() OVER (ORDER BY ${ROW}) AS ${ROW},
      ${at} AS ${SYSTEM.knownTime}, ${timestamp === null ? at : SYSTEM.eventTime} AS ${SYSTEM.eventTime})
    FROM ${rows} SEMI JOIN ${future} AS future USING (${primaryKey.map(identifier).join(', ')}))`;
  return { relation: `(FROM ${rows} UNION ALL FROM ${repeats})`, repeats: await workspace.count(repeats) };
}
