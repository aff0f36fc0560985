/** Fills one slice of a view in short batches, so that a task which is throttled can pause, and go on later. */
import { keyHashSql } from '../../pipeline/jobs/history-slices.js';
import { Paused, type Step } from '../../pipeline/jobs/job.js';
import type { Workspace } from '../../storage/duckdb/workspace.js';
import { SEGMENT_ENTRIES } from '../../storage/online/chunks.js';
import { type Fill, fillEntries, fillEntriesSql, keyColumnsOf } from '../../storage/online/fill.js';

/** About this many records make a batch. */
const BATCH_RECORDS = 5000;
const MOST_SEGMENTS = 2 ** 20;

export interface SliceFill {
  readonly slice: number;
  readonly slices: number;
  /** How many records were gathered. Unlike the entries, which age, they are the same in every attempt. */
  readonly records: number;
}

/**
 * A large key is cut into segments, counted back from its newest entry, so that no key need fit in memory.
 * Batches are numbered by segment, oldest first, and then by a hash of the key.
 */
export async function fillSlice(
  step: Step,
  workspace: Workspace,
  fill: Fill,
  { slice, slices, records }: SliceFill,
  resumeAt: number,
): Promise<Paused | undefined> {
  const keys = keyColumnsOf(fill.view);
  const hash = keyHashSql(keys, fill.view.keys);
  const groups = Math.max(1, Math.ceil(records / BATCH_RECORDS));
  const newer = `row_number() OVER (PARTITION BY ${[0, ...keys]} ORDER BY event DESC, seq DESC, known DESC) - 1`;
  const segment = records > SEGMENT_ENTRIES ? `(${newer}) // ${SEGMENT_ENTRIES}` : '0';
  const table = workspace.name('batches');
  // A change that moves a row between slices is in both, and each fills only its own keys.
  await workspace.run(`CREATE TABLE ${table} AS
    SELECT *, (${MOST_SEGMENTS} - ${segment})::BIGINT * ${groups} + (${hash} // ${slices} % ${groups})::BIGINT AS batch
    FROM (${fillEntriesSql(step.store, fill)}) WHERE ${hash} % ${slices} = ${slice} ORDER BY batch`);
  const batches = await workspace.rows(`SELECT DISTINCT batch FROM ${table} WHERE batch >= ${resumeAt} ORDER BY 1`);
  for (const [index, batch] of (batches.flat() as number[]).entries()) {
    if (index > 0 && step.isOutOfTime()) return new Paused(batch);
    const laterEntries = (MOST_SEGMENTS - Math.floor(batch / groups)) * SEGMENT_ENTRIES;
    const entries = `SELECT * EXCLUDE (batch) FROM ${table} WHERE batch = ${batch}`;
    await fillEntries(step.store, workspace, { ...fill, laterEntries }, entries);
  }
  return undefined;
}
