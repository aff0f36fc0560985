import { describe, expect, test } from 'vitest';
import { FolderStore } from '../../../../src/adapters/embedded/folder-store.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { chunksOf, rangeOf } from '../../../../src/storage/history/checksums.js';
import { decodeCommit } from '../../../../src/storage/history/commit-file.js';
import { parseFooter } from '../../../../src/storage/history/footer.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { commitKey } from '../../../../src/storage/history/keys.js';
import { scanHistory } from '../../../../src/storage/history/scan.js';
import { HOUR, historyOf, SOURCE } from '../../../support/history.js';
import { tempFolder } from '../../../support/project.js';

const flipped = (bytes: Uint8Array, at: number) => bytes.with(at, bytes[at] ^ (1 << (at % 8)));
const naming = (key: string) => ({ code: 'corrupt_data', message: expect.stringContaining(key) });

test('a commit with any bit flipped, or cut anywhere, is refused by name', async () => {
  const history = historyOf();
  await history.commit('a', [{ eventTime: 1, values: [7] }]);
  const key = commitKey(SOURCE, 'a', 0);
  const bytes = await history.store.objects.get(key);
  expect((await decodeCommit(bytes, key)).records).toMatchObject([{ values: [7] }]);
  for (let at = 0; at < bytes.length; at++) {
    await expect(decodeCommit(flipped(bytes, at), key)).rejects.toMatchObject(naming(key));
    await expect(decodeCommit(bytes.subarray(0, at), key)).rejects.toMatchObject(naming(key));
  }
});

const COLUMNS = [
  { name: 'v', type: 'int' },
  { name: 'w', type: 'int' },
] as const;
const KEY = commitKey(SOURCE, 'import', 0);

const WRITERS = {
  DuckDB: (history) => history.importRows(70_000, `i * ${HOUR}`, 'i AS v, i * 3 AS w'),
  'the stream': (history) =>
    history.commit(
      'import',
      Array.from({ length: 21_000 }, (_, i) => ({ eventTime: i * HOUR, values: [i, i * 3] })),
    ),
};

describe.each(Object.entries(WRITERS))('a large file from %s', (writer, write) => {
  test.each(['in ranges', 'in place'])('read %s is checked for the chunks that are used', async (how) => {
    const history = historyOf([...COLUMNS]);
    await write(history);
    const bytes = await history.store.objects.get(KEY);
    const objects = how === 'in place' ? new FolderStore(tempFolder(), tempFolder()) : history.store.objects;
    const damage = (group: number, column: string) => {
      const chunks = chunksOf(parseFooter(bytes, KEY).metadata.row_groups[group]);
      const [, end] = rangeOf(chunks.find(({ path_in_schema }) => path_in_schema[0] === column));
      return objects.put(KEY, flipped(bytes, end - 1));
    };
    const filter = { columns: ['v'], eventTime: { from: 0, to: 4 * HOUR } };
    const sum = () =>
      withWorkspace(history.store.scratch, async (workspace) => {
        const { relation } = await scanHistory(workspace, objects, SOURCE, COLUMNS, filter);
        return (await workspace.rows(`SELECT sum(v)::INT FROM ${relation}`))[0][0];
      });

    await damage(0, 'v');
    await expect(sum()).rejects.toMatchObject(naming(KEY));
    await damage(0, 'w');
    expect(await sum()).toBe(6);
    // Only DuckDB writes the statistics by which a row group is passed over.
    if (writer !== 'DuckDB') return;
    await damage(1, 'v');
    expect(await sum()).toBe(6);
    await damage(1, '_hw_event_time');
    await expect(updateIndex({ ...history.store, objects }, SOURCE)).rejects.toMatchObject(naming(KEY));
  });
});
