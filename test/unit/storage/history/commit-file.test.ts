import { expect, test } from 'vitest';
import { decodeCommit } from '../../../../src/storage/history/commit-file.js';
import { project } from '../../../support/project.js';

test('text that starts with a byte order mark is read back from history whole', async () => {
  const { store, send } = await project(
    `export const notes = hw.featureTable({ name: 'notes', keys: ['k'], schema: { k: 'int', note: 'string' } });`,
  );
  await send('notes', [{ k: 1, note: '\ufeffhello' }]);
  const { key } = (await store.objects.list('history/')).at(-1);
  const { records } = await decodeCommit(await store.objects.get(key), key);
  expect(records[0].values).toContain('\ufeffhello');
});
