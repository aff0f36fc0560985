import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { freshKey, STACK } from '../support/emulator/deployment.js';

const { online, objects } = (await openStack(STACK)).store;
const data = new Uint8Array([0, 255, 10]);

test('online items: conditions, expiry, scans and deletes', async () => {
  const prefix = `${freshKey('test')}/`;
  const keys = Array.from({ length: 130 }, (_, index) => `${prefix}é "${index}"`);
  await online.put(keys.map((key) => ({ key, data, version: 'one' })));
  const absent = `${prefix}absent`;
  const conditional = [
    { key: keys[0], expected: 'one' },
    { key: keys[1], expected: 'other' },
    { key: keys[2], expected: null },
    { key: absent, expected: 'one' },
    { key: `${prefix}new`, expected: null },
  ].map((write) => ({ ...write, data: new Uint8Array(), version: 'two' }));
  expect(await online.put(conditional)).toEqual([true, false, false, false, true]);
  expect(await online.put([conditional[0]]), 'the same write, repeated').toEqual([true]);

  await online.expire([keys[1], absent], Date.now() + 3_600_000);
  const [first, second, ...rest] = await online.get([...keys, absent]);
  expect([first, second]).toEqual([
    { data: new Uint8Array(), version: 'two' },
    { data, version: 'one' },
  ]);
  expect(rest.map((item) => item?.version)).toEqual([...Array(128).fill('one'), undefined]);

  await online.delete(keys);
  const left = [];
  for await (const page of online.scan(prefix)) left.push(...page);
  expect(left).toEqual([`${prefix}new`]);
});

test('objects: created once, read in part, listed and deleted', async () => {
  const prefix = `${freshKey('test')}/`;
  const [odd, empty] = [`${prefix}a=1/é &+.bin`, `${prefix}b/empty`];
  expect([await objects.create(odd, data), await objects.create(odd, new Uint8Array(1))]).toEqual([true, false]);
  await objects.put(empty, new Uint8Array());
  expect([...(await objects.get(odd, { lastBytes: 2 }))]).toEqual([255, 10]);
  expect([...(await objects.get(odd, { range: [1, 3] }))]).toEqual([...data].slice(1, 3));
  expect([...(await objects.get(odd, { lastBytes: 100 }))]).toEqual([...data]);
  expect(await objects.get(empty, { lastBytes: 8 })).toHaveLength(0);
  expect(await objects.list(prefix)).toMatchObject([{ key: odd, size: 3 }, { key: empty }]);
  expect(await objects.folders(prefix)).toEqual(['a=1', 'b']);
  await objects.delete([odd, empty]);
  expect(await objects.get(odd)).toBeUndefined();
});

test('a large file goes up in parts, once', async () => {
  const folder = mkdtempSync(path.join(tmpdir(), 'headwater-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [file, copy, key] = [path.join(folder, 'up'), path.join(folder, 'down'), freshKey('test')];
  const bytes = randomBytes(33 * 1024 * 1024);
  writeFileSync(file, bytes);
  expect([await objects.create(key, { file }), await objects.create(key, { file })]).toEqual([true, false]);
  expect([await objects.download(key, copy), await objects.download(`${key}-absent`, `${copy}2`)]).toEqual([
    true,
    false,
  ]);
  expect(readFileSync(copy).equals(bytes)).toBe(true);
  await objects.delete([key]);
});
