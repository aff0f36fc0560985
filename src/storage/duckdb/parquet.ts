/** Working files, which hold a query's rows in its own types and order. */
import { HeadwaterError } from '../../kernel/errors.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { filePath, PARQUET_OPTIONS, text } from './text.js';
import type { Workspace } from './workspace.js';

export async function writeParquet(workspace: Workspace, query: string): Promise<string> {
  const file = workspace.file('parquet');
  await workspace.runApart(`COPY (${query}) TO ${text(file)} (${PARQUET_OPTIONS})`);
  return file;
}

export const parquetSql = (files: readonly string[]): string =>
  `FROM read_parquet([${files.map(filePath).join(', ')}], hive_partitioning = false)`;

export async function downloadFile(workspace: Workspace, objects: ObjectStore, key: string): Promise<string> {
  const file = workspace.file('parquet');
  if (await objects.download(key, file)) return file;
  throw new HeadwaterError('corrupt_data', `The store has lost ${key}. Build the training set again.`);
}

export const downloadFiles = (workspace: Workspace, objects: ObjectStore, keys: readonly string[]): Promise<string[]> =>
  mapAll(keys, (key) => downloadFile(workspace, objects, key), { concurrency: 8 });
