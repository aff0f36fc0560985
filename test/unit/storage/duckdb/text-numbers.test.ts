import { expect, test } from 'vitest';
import { pull } from '../../../../src/pipeline/training/join/pull.js';
import { NO_NUMBER, TextNumbers } from '../../../../src/storage/duckdb/text-numbers.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { tempFolder } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

/** Lengths on both sides of what DuckDB keeps inline, and long texts that differ in one byte anywhere. */
const TEXTS = [
  ...['', '\0', '\0\0', 'a', 'a\0', 'é', '😀😀😀', '😀😀😀a', 'x'.repeat(70_000)],
  ...Array.from({ length: 40 }, (_, length) => 'k'.repeat(length + 1)),
  ...Array.from({ length: 37 }, (_, at) => `${'u'.repeat(at)}!${'u'.repeat(36 - at)}`),
  ...Array.from({ length: 9000 }, (_, index) => `${index % 2 ? 'a longer text, ' : ''}${index}`),
];

test('texts get one number each, and come back as they were', async () => {
  const random = seeded(1);
  const rows = Array.from({ length: 20_000 }, (_, row) => (row % 11 === 0 ? null : random.pick(TEXTS)));
  const all = [...TEXTS, ...rows];
  await withWorkspace(tempFolder(), async (workspace) => {
    const given = await workspace.createTable('given', [{ name: 'value', type: 'string' }]);
    given.append([all]);
    given.close();
    const [keys, texts] = [new TextNumbers(), new TextNumbers()];
    const copy = await workspace.createTable('copy', [{ name: 'value', type: 'string' }]);
    const columns = [{ name: 'value', sql: 'value', texts }];
    const from = `SELECT 'all' AS key, value FROM ${given.table}`;
    for await (const batch of pull(workspace, { from, keys, addsKeys: true, columns })) {
      copy.append([{ numbers: batch.columns.get('value'), texts }]);
    }
    copy.close();
    expect(texts.texts()).toEqual(TEXTS);
    expect((await workspace.rows(`FROM ${copy.table}`)).flat()).toEqual(all);

    const asked = `SELECT unnest(['kk', 'new', 'new and long as well', repeat('k', 30), NULL]) AS key`;
    const found = [];
    const lookUp = { from: asked, keys: texts, addsKeys: false, columns: [{ name: 'one', sql: '1' }] };
    for await (const batch of pull(workspace, lookUp)) found.push(...batch.keys);
    expect(found).toEqual([TEXTS.indexOf('kk'), NO_NUMBER, NO_NUMBER, TEXTS.indexOf('k'.repeat(30)), NO_NUMBER]);
  });
});
