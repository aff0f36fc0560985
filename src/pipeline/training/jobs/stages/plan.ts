/** What the stages of a training-set job hand on to each other. */

import { ROW } from '../../../../formats/files/types.js';
import { parquetSql } from '../../../../storage/duckdb/parquet.js';
import type { Workspace } from '../../../../storage/duckdb/workspace.js';
import type { Step } from '../../../jobs/job.js';
import { fetchRows, type RowRange } from '../../../jobs/row-ranges.js';
import { labelsIn } from '../../dataset/draft.js';
import type { Recipe } from '../../dataset/manifest.js';
import type { Labels } from '../../join/labels.js';

/** What the job was asked, beside its recipe. */
export interface Settings {
  readonly slices?: number;
  readonly asText?: boolean;
  readonly force?: boolean;
}

/** A run of the set's rows, which one task can assemble. */
export interface Chunk {
  readonly range: RowRange;
  readonly firstRow: number;
  readonly rows: number;
}

export interface ChunkedPlan {
  readonly recipe: Recipe;
  readonly settings: Settings;
  readonly chunks: readonly Chunk[];
}

/** An object that `scatter` made for one view, which is an index into the set's `tasksOf`. */
export interface Scattered {
  readonly view: number;
  readonly key: string;
}

export const keysOf = (scattered: readonly Scattered[], view: number): string[] =>
  scattered.filter((each) => each.view === view).map(({ key }) => key);

/** In a job, a probe's slot is its chunk's number times this, plus its slot in the chunk. */
export const CHUNK_SLOTS = 2 ** 32;

/** A chunk's labels, with `ROW` from 0. */
export async function openChunk(step: Step, workspace: Workspace, recipe: Recipe, chunk: Chunk): Promise<Labels> {
  const { range, firstRow, rows } = chunk;
  const relation = workspace.name('labels');
  await workspace.run(`CREATE VIEW ${relation} AS SELECT * REPLACE (${ROW} - ${firstRow} AS ${ROW})
    ${parquetSql([await fetchRows(step, workspace, range)])}
    WHERE ${ROW} >= ${firstRow} AND ${ROW} < ${firstRow + rows}`);
  return labelsIn(relation, recipe.labels);
}
