import { parquetMetadata } from 'hyparquet';
import { expect, test } from 'vitest';
import { MAX_TIME, MIN_TIME } from '../../../../src/kernel/time.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { importFiles } from '../../../../src/pipeline/ingest/import/import.js';
import { decodeCommit } from '../../../../src/storage/history/commit-file.js';
import { listAllFiles } from '../../../../src/storage/history/listing.js';
import { ROW_GROUP_ROWS } from '../../../../src/storage/history/write.js';
import { iso, project } from '../../../support/project.js';

const footerOf = async ({ objects }, key) => parquetMetadata(new Uint8Array(await objects.get(key)).buffer);

test('fresh, compacted and imported files have one Parquet schema, with times as UTC microseconds', async () => {
  const scalars = ['string', 'int', 'float', 'bool', 'timestamp'].map((type) => `${type}_one: '${type}'`);
  const schema = [...scalars, ...['string', 'int', 'float'].map((type) => `${type}_many: '${type}[]'`)];
  const p = await project(`export const all = hw.eventSource({
    name: 'all', timestamp: 'ts', schema: { ts: 'timestamp', ${schema} } });`);
  const times = [MIN_TIME, -1, 0, 2 ** 32 - 1, 2 ** 41 + 2 ** 31, MAX_TIME];
  const records = times.map((time) => ({
    ts: iso(p.store.clock.now()),
    timestamp_one: iso(time),
    int_many: [1],
  }));
  for (let sent = 0; sent < 3; sent++) await p.send('all', records);
  await p.load('all', records);
  await compactSource(p.store, 'all');

  const files = (await listAllFiles(p.store.objects, 'all')).filter(({ last }) => last > 0);
  expect(files.map(({ first, last }) => `${first}-${last}`).sort()).toEqual(['0-2', '1-1', '3-3']);
  const schemas = [];
  for (const { key } of files) {
    schemas.push((await footerOf(p.store, key)).schema.slice(1));
    const { header, records: read } = await decodeCommit(await p.store.objects.get(key), key);
    const at = header.columns.findIndex(({ name }) => name === 'timestamp_one');
    expect(read.slice(0, 6).map(({ values }) => values[at])).toEqual(times);
  }
  for (const each of schemas) expect(each).toEqual(schemas[0]);
  const timestamps = schemas[0].filter(({ converted_type }) => converted_type?.startsWith('TIMESTAMP'));
  expect(timestamps.map(({ logical_type }) => logical_type)).toEqual(
    Array(5).fill({ type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' }),
  );
});

test.each([
  ['shuffled', (row) => (row * 7919) % 86_413, true],
  ['nearly in order', (row) => row + (row % 7) * 10, false],
])('the row groups of an import that is %s cover times apart', { tags: 'slow' }, async (_, secondOf, isSorted) => {
  const p = await project(
    `export const ticks = hw.eventSource({ name: 'ticks', timestamp: 'ts', schema: { ts: 'timestamp' } });`,
  );
  const seconds = Array.from({ length: 4 * ROW_GROUP_ROWS }, (_, row) => 1_700_000_000 + secondOf(row));
  await importFiles(p.store, { source: 'ticks', files: [p.write(`ts\n${seconds.join('\n')}\n`, 'csv')] });
  const { key } = (await listAllFiles(p.store.objects, 'ticks')).at(-1);
  const groups = (await footerOf(p.store, key)).row_groups.map(({ columns }) => columns[0].meta_data.statistics);
  expect(groups.length).toBeGreaterThanOrEqual(4);
  const overlaps = groups.slice(1).map(({ min_value }, index) => groups[index].max_value - min_value);
  expect(Math.max(...overlaps)).toBeLessThan(60_000);
  expect(Math.max(...overlaps) <= 0).toBe(isSorted);
  const { records } = await decodeCommit(await p.store.objects.get(key), key);
  expect(records.every(({ eventTime }, row) => eventTime === seconds[row] * 1000)).toBe(true);
});
