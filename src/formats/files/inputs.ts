/** Turns the paths that a user types into a list of files. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import path from 'node:path';
import { glob, isDynamicPattern } from 'tinyglobby';
import { HeadwaterError, show } from '../../kernel/errors.js';
import { unreadable } from './problems.js';

export type Partition = readonly [column: string, value: string | null];

export interface InputFile {
  readonly path: string;
  /** For messages. Its extension picks the format; with none, the content does. */
  readonly name: string;
  /** Columns given by Hive folders such as `day=2026-01-05`. The default is those in `name`. */
  readonly partitions?: readonly Partition[];
  /** Marks a chunk of a stream of JSON Lines, and gives the line of the stream on which it starts. */
  readonly streamLine?: number;
  /** For a Parquet file that is read alone: only these rows, from 0. The other row groups need not be there. */
  readonly rows?: { readonly from: number; readonly to: number };
}

const NOT_DATA =
  /\.(crc|md|html?|pdf|png|jpe?g|log|sql|py|[jt]s|ya?ml|tmp|bak)$|^(readme|license|manifest)(\.|$)|^~\$/i;
const HIVE_NULL = '__HIVE_DEFAULT_PARTITION__';

function unescaped(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function partitionsOf(file: InputFile): readonly Partition[] {
  if (file.partitions) return file.partitions;
  const partitions = new Map<string, string | null>();
  for (const folder of file.name.split(/[\\/]/).slice(0, -1)) {
    const [, column, value] = /^([^=]+)=(.*)$/.exec(folder) ?? [];
    if (column) partitions.set(unescaped(column), !value || value === HIVE_NULL ? null : unescaped(value));
  }
  return [...partitions];
}

/** Orders by name with runs of digits as numbers, so that part-2 comes before part-10 in every locale. */
function byName(a: string, b: string): number {
  const [left, right] = [a, b].map((name) => `${name.replace(/\d+/g, (run) => run.padStart(20, '0'))}\0${name}`);
  return left! < right! ? -1 : Number(left! > right!);
}

/** Writers leave markers such as _SUCCESS and folders such as _temporary beside their data. */
const isMarker = (part: string): boolean => part.startsWith('_') && !part.includes('=');

/** Whether a path, relative to the folder that was named, is one to read. */
export function isDataFile(file: string): boolean {
  return !file.split('/').some((part) => isMarker(part) || part.startsWith('.')) && !NOT_DATA.test(path.basename(file));
}

async function filesInFolder(folder: string): Promise<string[]> {
  const found = await glob('**', { cwd: folder });
  if (found.some((file) => /^_delta_log\/|^metadata\/.*\.metadata\.json$/.test(file))) {
    throw new HeadwaterError(
      'invalid_input',
      `${folder} is a Delta or Iceberg table, whose files may hold deleted rows. Export it as plain Parquet.`,
    );
  }
  return found.filter(isDataFile).map((file) => path.join(folder, file));
}

async function expand(pattern: string): Promise<string[]> {
  const entry = await stat(pattern).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw unreadable(pattern, error);
  });
  if (entry && !entry.isDirectory()) return [pattern];
  if (!entry && !isDynamicPattern(pattern)) {
    throw new HeadwaterError('not_found', `There is no file ${pattern}. Check the path.`);
  }
  const found = entry
    ? await filesInFolder(pattern)
    : (await glob(pattern, { absolute: path.isAbsolute(pattern) })).filter((file) => !/(^|\/)_[A-Z]+$/.test(file));
  if (found.length > 0) return found.sort(byName);
  const cause = entry ? `The folder ${pattern} holds no data files` : `No file matches ${show(pattern)}`;
  throw new HeadwaterError('not_found', `${cause}. Give CSV, JSON, Parquet or Excel files.`);
}

/** Files, folders and globs, in the order given and then by name. A file that is named twice is listed once. */
export async function findFiles(patterns: readonly string[]): Promise<InputFile[]> {
  const files = new Map<string, InputFile>();
  for (const name of (await Promise.all(patterns.map(expand))).flat()) {
    const resolved = path.resolve(name);
    if (!files.has(resolved)) files.set(resolved, { path: resolved, name });
  }
  return [...files.values()];
}

/** Identifies a file's rows: its bytes and its partition values, whatever it is called. */
export async function hashFile(file: InputFile): Promise<string> {
  const hash = createHash('sha256').update(JSON.stringify(partitionsOf(file)));
  try {
    for await (const chunk of createReadStream(file.path, { highWaterMark: 1 << 20 })) hash.update(chunk);
  } catch (error) {
    throw unreadable(file.name, error);
  }
  return hash.digest('hex');
}
