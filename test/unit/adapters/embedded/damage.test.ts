import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openEmbedded } from '../../../../src/adapters/embedded/open.js';
import { decodeDocument } from '../../../../src/storage/documents.js';
import { explainDiskError } from '../../../../src/storage/support/disk-errors.js';
import { tempFolder } from '../../../support/project.js';

async function filledStore() {
  const folder = tempFolder();
  const store = await openEmbedded(folder);
  const data = (n: number) => Buffer.alloc(n % 100 ? 1000 : 20_000, n);
  await store.online.put(
    Array.from({ length: 3000 }, (_, n) => ({ key: `k${n}`, data: data(n), version: 'v', expected: null })),
  );
  return { folder, store, file: path.join(folder, 'online', 'data.mdb') };
}

function overwrite(file: string, at: number, bytes: Buffer) {
  const fd = fs.openSync(file, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, at);
  fs.closeSync(fd);
}

test.each([
  ['emptied', (file) => fs.truncateSync(file, 0)],
  ['cut in its first page', (file) => fs.truncateSync(file, 100)],
  ['cut in half', (file) => fs.truncateSync(file, fs.statSync(file).size >> 1)],
  ['zeroed', (file) => overwrite(file, 0, Buffer.alloc(fs.statSync(file).size))],
  [
    'overwritten near its end',
    (file) => overwrite(file, fs.statSync(file).size - 200_000, Buffer.alloc(65_536, 'junk')),
  ],
])('an online file that was %s is refused, with the remedy', async (_, damage) => {
  const { folder, store, file } = await filledStore();
  await store.close();
  await sleep(20);
  damage(file);
  await expect(openEmbedded(folder)).rejects.toThrow(/data\.mdb.*headwater rebuild/);
});

test('a copy of a sound store passes the whole check', async () => {
  const { folder, store } = await filledStore();
  await store.online.delete(Array.from({ length: 1500 }, (_, n) => `k${2 * n + 1}`));
  await store.close();
  const copy = tempFolder();
  fs.cpSync(folder, copy, { recursive: true });
  const reopened = await openEmbedded(copy);
  expect((await reopened.online.get(['k100']))[0].data.length).toBe(20_000);
  await reopened.close();
});

test('an online file that is replaced while open is no longer used', async () => {
  const { store, file } = await filledStore();
  fs.copyFileSync(file, `${file}.copy`);
  fs.renameSync(`${file}.copy`, file);
  await sleep(5);
  await expect(store.online.get(['k1'])).rejects.toThrow('data.mdb" was replaced');
  await expect(store.online.delete(['k1'])).rejects.toThrow('data.mdb" was replaced');
  await store.close();
});

test.each(['', '{"format":1,', 'null', '[]', '\0\0'])('the document %j is said to be damaged', (text) => {
  expect(() => decodeDocument(Buffer.from(text), 'a/b.json')).toThrow('a/b.json is damaged. Restore it');
});

test('a full disk is named, with the file', () => {
  const error = Object.assign(new Error('ENOSPC: no space left on device, write'), {
    code: 'ENOSPC',
    syscall: 'write',
  });
  expect(explainDiskError(error, '/a/b')).toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/"\/a\/b".*full/),
  });
  const other = new Error('permission denied for table orders');
  expect(explainDiskError(other)).toBe(other);
});
