/** A checkpoint's rows as Parquet files, cut by a hash of the key so that a few keys cost a few files. */

import { readdir } from 'node:fs/promises';
import path from 'node:path';
import type { ViewPlan } from '../../kernel/plan.js';
import { typeOf } from '../../kernel/types/index.js';
import { parquetSql, writeParquet } from '../duckdb/parquet.js';
import { PARQUET_OPTIONS, sqlType, text } from '../duckdb/text.js';
import type { Workspace } from '../duckdb/workspace.js';
import { addChecksums, checkNamedCopy } from '../history/checksums.js';
import { DamagedFile, orDamage } from '../history/damage.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { uniqueToken } from '../support/token.js';
import { bucketKey, type Checkpoint } from './series.js';

const BUCKET_ROWS = 50_000;
const MOST_BUCKETS = 256;
const TRANSFERS = { concurrency: 16 };

/** Over `_hw_key0`, `_hw_key1`, ... It is stored, so it cannot be DuckDB's own hash, which may change with its version. */
function bucketSql({ keys }: ViewPlan, buckets: number): string {
  const parts = keys.map(
    ({ type }, index) => `(${typeOf(type).columnar.sql(`_hw_key${index}::${sqlType(type)}`)})::VARCHAR`,
  );
  return `(md5_number_lower(concat_ws(' ', '', ${[...parts, `''`].join(', ')})) % ${buckets})::INTEGER`;
}

/** `query` has `_hw_key0`, `_hw_key1`, ... and `_hw_shared`, which marks a row that every key's reader must see. */
export async function writeRows(
  workspace: Workspace,
  objects: ObjectStore,
  { view, prefix, bucketRows = BUCKET_ROWS }: { view: ViewPlan; prefix: string; bucketRows?: number },
  query: string,
): Promise<Pick<Checkpoint, 'buckets' | 'folder'>> {
  const table = workspace.name('checkpoint');
  await workspace.run(`CREATE TABLE ${table} AS ${query}`);
  const buckets = Math.min(MOST_BUCKETS, Math.ceil((await workspace.count(table)) / bucketRows) || 1);
  const local = workspace.file('buckets');
  await workspace.run(`COPY (
      SELECT *, CASE WHEN _hw_shared THEN 0 ELSE ${bucketSql(view, buckets)} END AS _hw_bucket FROM ${table})
    TO ${text(local)} (${PARQUET_OPTIONS}, COMPRESSION zstd, PARTITION_BY (_hw_bucket))`);
  const names = await readdir(local, { recursive: true });
  const folder = uniqueToken();
  const put = async (bucket: number) => {
    const own = names.filter((name) => name.startsWith(`_hw_bucket=${bucket}${path.sep}`));
    const files = own.map((name) => path.join(local, name));
    // DuckDB can write several files for a partition, and writes none for an empty one.
    const whole = files.length > 0 ? parquetSql(files) : `FROM ${table} LIMIT 0`;
    const file = files.length === 1 ? files[0]! : await writeParquet(workspace, whole);
    const key = bucketKey(prefix, { folder }, bucket);
    await addChecksums(file, key);
    await objects.put(key, { file });
  };
  await mapAll([...Array(buckets).keys()], put, TRANSFERS);
  return { buckets, folder };
}

/** A query for the rows of at least the keys that the query `keys` gives; or undefined, if a file has gone or is damaged. */
export async function readRows(
  workspace: Workspace,
  objects: ObjectStore,
  { view, prefix, keys }: { view: ViewPlan; prefix: string; keys?: string },
  checkpoint: Checkpoint,
): Promise<string | undefined> {
  const asked = keys && `SELECT ${bucketSql(view, checkpoint.buckets)} FROM (${keys}) UNION SELECT 0`;
  const buckets = asked ? ((await workspace.rows(asked)).flat() as number[]) : [...Array(checkpoint.buckets).keys()];
  const files = buckets.map((bucket) => ({
    key: bucketKey(prefix, checkpoint, bucket),
    file: workspace.file('parquet'),
  }));
  const fetch = async ({ key, file }: (typeof files)[number]): Promise<boolean> =>
    (await objects.download(key, file)) && !((await orDamage(checkNamedCopy(file, key))) instanceof DamagedFile);
  const found = await mapAll(files, fetch, TRANSFERS);
  return found.includes(false) ? undefined : parquetSql(files.map(({ file }) => file));
}
