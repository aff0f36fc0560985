/** Reads a source's history into a workspace: whole files to rewrite them, or only what a job needs. */
import { rm } from 'node:fs/promises';
import type { Layout } from '../../kernel/layout.js';
import { getOwn } from '../../kernel/values.js';
import type { Workspace } from '../duckdb/workspace.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { chosenColumns, neededColumns, storedColumnsFor } from './columns.js';
import { withMissedEdits } from './edits.js';
import type { HistoryFilter } from './filter.js';
import type { CommitHeader } from './header.js';
import {
  type Frontier,
  frontierOf,
  LISTING_ATTEMPTS,
  type LiveFile,
  listLiveFiles,
  missingHistory,
} from './listing.js';
import { findParts, type HistoryPart } from './parts.js';
import { createRelation } from './relation.js';
import { stageParts, withHeaders } from './stage-parts.js';

export { LOG_COLUMN } from './relation.js';

export interface StagedFile extends LiveFile {
  readonly path: string;
  readonly header: CommitHeader;
  /** Local files of the edits that it does not yet follow, oldest first. */
  readonly edits?: readonly string[];
}

export interface HistoryScan {
  /** A view with `LOG_COLUMN`, the `SYSTEM` columns and the layout's, and records of every status. */
  readonly relation: string;
  readonly frontier: Frontier;
}

export interface ScanOptions {
  /** Reads no commit past this. */
  readonly frontier?: Frontier;
  /** Reads only this log. */
  readonly log?: string;
  /** Reads only the files that this accepts. */
  readonly only?: (file: LiveFile) => boolean;
}

async function download(workspace: Workspace, objects: ObjectStore, source: string, options: ScanOptions) {
  const { frontier, only } = options;
  for (let attempt = 0; attempt < LISTING_ATTEMPTS; attempt++) {
    const files = (await listLiveFiles(objects, source, options.log))
      .filter((file) => (!frontier || file.from <= (getOwn(frontier, file.log) ?? -1)) && (only?.(file) ?? true))
      .map((file) => ({ ...file, path: workspace.file('parquet') }));
    const found = await mapAll(files, ({ key, path }) => objects.download(key, path), { concurrency: 32 });
    if (!found.includes(false)) return files;
    // A compaction replaced a file after it was listed.
    await Promise.all(files.map(({ path }) => rm(path, { force: true })));
  }
  throw missingHistory(source);
}

/** Copies a source's history files into the workspace, where no compaction can take them away. */
export async function stageFiles(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  options: ScanOptions = {},
): Promise<StagedFile[]> {
  const files = await download(workspace, objects, source, options);
  return withMissedEdits(workspace, objects, source, await withHeaders(workspace, files));
}

/** Copies files into the workspace. Undefined if any has gone since it was listed. */
export async function stageListed(workspace: Workspace, objects: ObjectStore, files: readonly LiveFile[]) {
  const copies = files.map((file) => ({ ...file, path: workspace.file('parquet') }));
  const found = await mapAll(copies, ({ key, path }) => objects.download(key, path), { concurrency: 32 });
  return found.includes(false) ? undefined : withHeaders(workspace, copies);
}

/** Makes a view of staged files, as `HistoryScan.relation` describes. */
export function relationOf(
  workspace: Workspace,
  files: readonly StagedFile[],
  layout: Layout,
  frontier?: Frontier,
): Promise<string> {
  const selected = files.map((file) => {
    const through = Math.min(file.last, (frontier && getOwn(frontier, file.log)) ?? Infinity);
    return { ...file, selections: [{ from: file.from, through }] };
  });
  return createRelation(workspace, selected, layout);
}

export interface ColumnChoice {
  /** The layout's columns that the caller will use. The others are null. The `SYSTEM` columns are always there. */
  readonly columns?: readonly string[];
}

/** A view of the parts' records, as `HistoryScan.relation` describes. */
export async function scanParts(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  layout: Layout,
  parts: readonly HistoryPart[],
  { columns }: ColumnChoice = {},
): Promise<string> {
  const chosen = chosenColumns(layout, columns);
  const toFetch = (header: CommitHeader): string[] =>
    storedColumnsFor(neededColumns(layout, chosen, header.columns), header).map(({ name }) => name);
  const files = await stageParts(workspace, objects, source, parts, toFetch);
  return createRelation(workspace, await withMissedEdits(workspace, objects, source, files), layout, chosen);
}

export async function scanHistory(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  layout: Layout,
  options: HistoryFilter & ColumnChoice & Pick<ScanOptions, 'only'> = {},
): Promise<HistoryScan> {
  if (options.only) {
    const files = await stageFiles(workspace, objects, source, options);
    const relation = await relationOf(workspace, files, layout, options.frontier);
    return { relation, frontier: options.frontier ?? frontierOf(files) };
  }
  const { columns, ...filter } = options;
  const { parts, frontier } = await findParts(objects, source, filter);
  return { relation: await scanParts(workspace, objects, source, layout, parts, { columns }), frontier };
}
