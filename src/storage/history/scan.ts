/** Shows a source's history to SQL as one relation, under today's layout. */
import { rm } from 'node:fs/promises';
import { outdatedColumns, recomputer, storedIndex } from '../../kernel/computed.js';
import { type Layout, type StoredColumn, SYSTEM } from '../../kernel/layout.js';
import { type Column, getOwn } from '../../kernel/values.js';
import { filePath, identifier, sqlType, text } from '../duckdb/text.js';
import { transpose, type Workspace } from '../duckdb/workspace.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { SYSTEM_COLUMNS } from './commit-file.js';
import { editedSql, editsIn, withMissedEdits } from './edits.js';
import type { HistoryFilter } from './filter.js';
import { type CommitHeader, HEADER_KEY, parseHeader } from './header.js';
import {
  type Frontier,
  frontierOf,
  LISTING_ATTEMPTS,
  type LiveFile,
  listLiveFiles,
  missingHistory,
} from './listing.js';
import { findParts, type HistoryPart } from './parts.js';
import { fromStoredSql } from './stored-types.js';

/** The column of a scan that names each record's log. */
export const LOG_COLUMN = '_hw_log';

export interface StagedFile extends LiveFile {
  readonly path: string;
  readonly header: CommitHeader;
  /** The last commit to read, if not the file's last. */
  readonly through?: number;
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

const fileList = (files: readonly { path: string }[]): string =>
  `[${files.map(({ path }) => filePath(path)).join(', ')}]`;

/** Copies a source's history files into the workspace, where no compaction can take them away. */
export async function stageFiles(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  options: ScanOptions = {},
): Promise<StagedFile[]> {
  const files = await download(workspace, objects, source, options);
  if (files.length === 0) return [];
  const rows = await workspace.rows(
    `SELECT file_name, decode(value) FROM parquet_kv_metadata(${fileList(files)}) WHERE key = ${text(HEADER_KEY)}::BLOB`,
  );
  const headers = new Map(rows as [string, string][]);
  const staged = files.map((file) => ({ ...file, header: parseHeader(headers.get(file.path), file.key) }));
  return withMissedEdits(workspace, objects, source, staged);
}

function selectList(columns: readonly Column[], stored: readonly StoredColumn[]): string {
  const cast = (column: Column): string => {
    const { name, type } = column;
    const own = stored[storedIndex(stored, column)];
    return `${own ? fromStoredSql(identifier(own.name), type) : `NULL::${sqlType(type)}`} AS ${identifier(name)}`;
  };
  return columns.map(cast).join(', ');
}

const SCAN_COLUMNS: readonly Column[] = [{ name: LOG_COLUMN, type: 'string' }, ...SYSTEM_COLUMNS];

async function recomputed(workspace: Workspace, query: string, layout: Layout, stored: readonly StoredColumn[]) {
  const recompute = recomputer(layout, stored);
  const writer = await workspace.createTable('recomputed', [...SCAN_COLUMNS, ...layout]);
  for await (const columns of workspace.columns(query)) {
    const rows = transpose(columns.slice(SCAN_COLUMNS.length));
    for (const values of rows) recompute(values);
    writer.append([...columns.slice(0, SCAN_COLUMNS.length), ...transpose(rows)]);
  }
  writer.close();
  return `FROM ${writer.table}`;
}

/** One query for files of one log that share their columns and bounds. */
async function queryOf(workspace: Workspace, files: readonly StagedFile[], layout: Layout, bounds: string) {
  const { log, header, edits = [] } = files[0]!;
  const outdated = outdatedColumns(layout, header.columns);
  const stored = edits.reduce(
    (query, path) => editedSql(query, header.columns, editsIn(path)),
    `FROM read_parquet(${fileList(files)}, hive_partitioning = false) WHERE ${bounds}`,
  );
  const query = `SELECT ${text(log)} AS ${LOG_COLUMN}, ${selectList(SYSTEM_COLUMNS, SYSTEM_COLUMNS)}, ${selectList(layout, header.columns)}
    FROM (${stored})`;
  return outdated.length === 0 ? query : recomputed(workspace, query, layout, header.columns);
}

/** Makes a view of staged files, as `HistoryScan.relation` describes. */
export async function relationOf(
  workspace: Workspace,
  files: readonly StagedFile[],
  layout: Layout,
  frontier?: Frontier,
): Promise<string> {
  const groups = new Map<string, { bounds: string; files: StagedFile[] }>();
  for (const file of files) {
    // A log's opening commit is empty, and declares no columns.
    if (file.header.records === 0) continue;
    const last = Math.min(file.through ?? file.last, (frontier && getOwn(frontier, file.log)) ?? Infinity);
    const whole = file.from === file.first && last === file.last;
    const bounds = whole ? 'true' : `${SYSTEM.commit} BETWEEN ${file.from} AND ${last}`;
    const signature = JSON.stringify([file.log, bounds, file.header.format, file.header.columns, file.edits]);
    if (!groups.has(signature)) groups.set(signature, { bounds, files: [] });
    groups.get(signature)!.files.push(file);
  }
  const queries: string[] = [];
  for (const group of groups.values()) queries.push(await queryOf(workspace, group.files, layout, group.bounds));
  if (queries.length === 0) queries.push(`SELECT ${selectList([...SCAN_COLUMNS, ...layout], [])} WHERE false`);
  const relation = workspace.name('history');
  await workspace.run(`CREATE VIEW ${relation} AS ${unionOf(queries)}`);
  return relation;
}

/** A balanced union, so that thousands of shards do not nest past the parser's depth. */
function unionOf(queries: readonly string[]): string {
  const half = queries.length >> 1;
  return half === 0 ? queries[0]! : `(${unionOf(queries.slice(0, half))}) UNION ALL (${unionOf(queries.slice(half))})`;
}

export interface ColumnChoice {
  /** The layout's columns that the caller will use. The others may be null. The `SYSTEM` columns are always there. */
  readonly columns?: readonly string[];
}

/** A view of the parts' records, as `HistoryScan.relation` describes. */
export async function scanParts(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  layout: Layout,
  parts: readonly HistoryPart[],
  _choice: ColumnChoice = {},
): Promise<string> {
  const partsIn = (file: LiveFile) =>
    parts.filter(({ log, from, through }) => log === file.log && from <= file.last && through >= file.from);
  const files = await stageFiles(workspace, objects, source, { only: (file) => partsIn(file).length > 0 });
  const cut = files.flatMap((file) =>
    partsIn(file).map(({ from, through }) => ({
      ...file,
      from: Math.max(from, file.from),
      through: Math.min(through, file.last),
    })),
  );
  return relationOf(workspace, cut, layout);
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
