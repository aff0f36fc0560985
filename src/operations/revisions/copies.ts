/** Judges the copies of an undone import's ids again, as ingest would have without it, by the rules of their own time. */

import { REDRIVEN, SYSTEM } from '../../kernel/layout.js';
import type { Value } from '../../kernel/values.js';
import { COPY_WINDOW_MS } from '../../pipeline/ingest/deduplication/claims.js';
import { isInFuture } from '../../storage/clock.js';
import { identifier, text } from '../../storage/duckdb/text.js';
import { transpose, type Workspace } from '../../storage/duckdb/workspace.js';
import type { EditAction } from '../../storage/history/edits.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { LOG_COLUMN } from '../../storage/history/scan.js';
import { idColumns, type Judging, judgingAt } from '../../storage/registry/judging.js';
import type { WholeHistory } from './whole-history.js';

/** A record that has an id's value, in a column that has at some time been the id. */
interface Copy {
  readonly value: Value;
  readonly column: string;
  readonly isUndone: boolean;
  readonly isDuplicate: boolean;
  readonly hasPosition: boolean;
  readonly seq: number;
  readonly log: string;
  readonly commit: number;
  readonly epoch: number;
  readonly committedAt: number;
  readonly event: number;
  readonly known: number;
  readonly arrived: number;
}

interface Rules {
  readonly judging: readonly Judging[];
  /** By commit: the first and last event time of each import. It looked for its ids in that much of history. */
  readonly spans: ReadonlyMap<number, readonly [number, number]>;
}

const wasJudgedById = ({ judging }: Rules, { epoch, column }: Copy): boolean =>
  judgingAt(judging, epoch)!.id === column;

/** Whether ingest takes `copy` for a duplicate of `holder`. The twin of decide/events.ts and import/events.ts. */
function keepsOut(rules: Rules, holder: Copy, copy: Copy): boolean {
  const isRecent = ({ known, committedAt }: Copy): boolean => known >= committedAt - COPY_WINDOW_MS;
  const hasClaim = wasJudgedById(rules, holder) && (holder.hasPosition || isRecent(holder));
  const isClaimed =
    hasClaim && [copy.arrived, copy.known].some((time) => Math.abs(time - holder.known) <= COPY_WINDOW_MS);
  if (copy.log !== IMPORT_LOG)
    return isClaimed || (hasClaim && isInFuture(holder.known, Math.max(copy.committedAt, copy.known)));
  const [first, last] = rules.spans.get(copy.commit)!;
  return (
    (isClaimed && isRecent(copy)) || (holder.column === copy.column && first <= holder.event && holder.event <= last)
  );
}

/** The new status of each of one id's copies that gets one. They come in the order that they were judged. */
function* judgeAgain(rules: Rules, copies: readonly Copy[]): Generator<[Copy, EditAction]> {
  const originals = copies.filter(({ isDuplicate }) => !isDuplicate);
  const staying = originals.filter(({ isUndone }) => !isUndone);
  const gone = new Set(originals.filter(({ isUndone }) => isUndone));
  const revived: Copy[] = [];
  const passed = new Set<Copy>();
  const imports = new Set<number>();
  for (const copy of copies) {
    passed.add(copy);
    if (copy.isUndone || !wasJudgedById(rules, copy)) continue;
    // Within an import only the first copy can count.
    if (copy.log === IMPORT_LOG && imports.has(copy.commit)) continue;
    if (copy.log === IMPORT_LOG) imports.add(copy.commit);
    const holds = (holder: Copy): boolean => keepsOut(rules, holder, copy);
    if (revived.some(holds)) {
      if (copy.isDuplicate) continue;
      gone.add(copy);
      yield [copy, 'duplicate'];
    } else if (copy.isDuplicate) {
      const causes = [...gone].filter(holds);
      const others = staying.filter((holder) => !gone.has(holder) && holds(holder));
      // A writer can claim an id first and commit it later, so a later copy gives way only to one that is sure to be first.
      const isFirst = causes.some((cause) => passed.has(cause)) && !others.some((other) => passed.has(other));
      if (causes.length === 0 || (others.length > 0 && !isFirst)) continue;
      revived.push(copy);
      const isLate = copy.arrived - copy.event > (judgingAt(rules.judging, copy.epoch)!.watermarkMs ?? Infinity);
      yield [copy, isLate ? 'late' : 'counted'];
    }
  }
}

/** Only the ids that an undone record holds, and that have a duplicate which stays. */
async function* copiesById(workspace: Workspace, { relation, judging }: WholeHistory, isUndone: string) {
  const columns = idColumns(judging);
  const fields = {
    isUndone,
    isDuplicate: `${SYSTEM.status} = 'duplicate'`,
    hasPosition: `${SYSTEM.position} IS NOT NULL`,
    seq: SYSTEM.seq,
    log: LOG_COLUMN,
    commit: SYSTEM.commit,
    epoch: SYSTEM.epoch,
    committedAt: SYSTEM.committedAt,
    event: SYSTEM.eventTime,
    known: SYSTEM.knownTime,
    arrived: `coalesce(${REDRIVEN.firstArrival}, ${SYSTEM.knownTime})`,
  };
  const list = Object.entries(fields).map(([name, sql]) => `${sql} AS ${identifier(name)}`);
  // Claims go by an id's JSON, whichever column it came from.
  const idSql = (id: string) => (columns.length > 1 ? `to_json(${identifier(id)})::VARCHAR` : identifier(id));
  const all = columns
    .map(
      (id) =>
        `SELECT ${idSql(id)} AS value, ${text(id)} AS "column", ${list} FROM ${relation} WHERE ${identifier(id)} IS NOT NULL`,
    )
    .join(' UNION ALL ');
  const query = `FROM (${all}) WHERE value IN (SELECT value FROM (${all}) WHERE isUndone AND NOT isDuplicate
      INTERSECT SELECT value FROM (${all}) WHERE isDuplicate AND NOT isUndone)
    ORDER BY value, committedAt, known, seq`;
  const names = ['value', 'column', ...Object.keys(fields)];
  let copies: Copy[] = [];
  for await (const chunk of workspace.columns(query)) {
    const whole: Copy[][] = [];
    for (const row of transpose(chunk)) {
      const copy = Object.fromEntries(names.map((name, index) => [name, row[index]])) as unknown as Copy;
      if (copies.length > 0 && copies[0]!.value !== copy.value) {
        whole.push(copies);
        copies = [];
      }
      copies.push(copy);
    }
    yield whole;
  }
  yield [copies];
}

/** Makes a table of edits. `isUndone` is a test for the records that go. */
export async function copyEdits(workspace: Workspace, history: WholeHistory, isUndone: string): Promise<string> {
  const time = `epoch_ms(${SYSTEM.eventTime})`;
  const spans = (await workspace.rows(`SELECT ${SYSTEM.commit}, min(${time}), max(${time}) FROM ${history.relation}
    WHERE ${LOG_COLUMN} = ${text(IMPORT_LOG)} GROUP BY ALL`)) as [number, number, number][];
  const rules: Rules = { judging: history.judging, spans: new Map(spans.map(([commit, ...span]) => [commit, span])) };
  const writer = await workspace.createTable('copies', [
    { name: 'seq', type: 'int' },
    { name: 'action', type: 'string' },
    { name: 'log', type: 'string' },
    { name: 'commit', type: 'int' },
  ]);
  try {
    for await (const ids of copiesById(workspace, history, isUndone)) {
      const edits = ids.flatMap((copies) => [...judgeAgain(rules, copies)]);
      if (edits.length > 0)
        writer.append(transpose(edits.map(([{ seq, log, commit }, action]) => [seq, action, log, commit])));
    }
  } finally {
    writer.close();
  }
  return writer.table;
}
