/** Data and imported stores, kept between runs under a hash of all that made them. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { version } from '@duckdb/node-api';
import { buildSync } from 'esbuild';
import { headwater, type Ran } from './commands.js';
import { query, quoted } from './sql.js';
import { root } from './support.mjs';

export const CACHE = path.join(root, '.cache/bench');

/** Makes the entry unless it is there, and drops older ones of its name. What `make` returns is kept with it. */
async function cached<T>(name: string, inputs: unknown, make: (folder: string) => Promise<T>) {
  const parent = path.join(CACHE, 'kept', name);
  const folder = path.join(parent, createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 16));
  const done = path.join(folder, 'done.json');
  const isNew = !existsSync(done);
  if (isNew) {
    console.error(`  making ${name}`);
    mkdirSync(parent, { recursive: true });
    for (const old of readdirSync(parent)) rmSync(path.join(parent, old), { recursive: true });
    mkdirSync(folder);
    writeFileSync(done, JSON.stringify({ made: await make(folder) }));
  }
  return { folder, isNew, made: JSON.parse(readFileSync(done, 'utf8')).made as T };
}

export async function writeRows(select: string, file: string): Promise<string> {
  await query(`COPY (${select}) TO ${quoted(file)}`);
  return file;
}

/** A Parquet file of the query's rows. Its path changes with the query. */
export async function cachedRows(name: string, select: string): Promise<string> {
  const file = (folder: string) => path.join(folder, 'rows.parquet');
  return file((await cached(name, [select, version()], (folder) => writeRows(select, file(folder)))).folder);
}

/** All the code that an import can run. Tuning anything else leaves imported stores in the cache. */
function importingCode(): string[] {
  const { outputFiles } = buildSync({
    entryPoints: [
      'pipeline/ingest/import/import',
      'adapters/embedded/open',
      'operations/apply/apply',
      'storage/registry/bundle',
      'index',
    ].map((name) => path.join(root, 'dist/src', `${name}.js`)),
    outdir: CACHE,
    bundle: true,
    write: false,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  return [...outputFiles.map(({ text }) => text), readFileSync(path.join(root, 'package-lock.json'), 'utf8')];
}

export function writeFeatures(folder: string, features: string): void {
  writeFileSync(path.join(folder, 'features.ts'), `import * as hw from 'headwater';\n${features}\n`);
}

/** A project into whose store `file`, from `cachedRows`, has been imported. */
export function cachedStore(name: string, features: string, source: string, file: string) {
  return cached<Ran>(name, [features, source, file, importingCode()], (folder) => {
    writeFeatures(folder, features);
    return headwater(folder, ['import', source, file]);
  });
}
