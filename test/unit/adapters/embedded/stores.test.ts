import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { openEmbedded } from '../../../../src/adapters/embedded/open.js';
import { withFileLock } from '../../../../src/storage/support/file-lock.js';
import { VirtualClock } from '../../../support/memory-store.js';
import { tempFolder } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

async function open(folder = tempFolder()) {
  const store = await openEmbedded(folder, new VirtualClock(1000));
  onTestFinished(() => store.close());
  return store;
}

const item = (key: string, version = 'v1', more = {}) => ({
  key,
  version,
  data: Buffer.from(`${key} ${version}`),
  ...more,
});

test('a conditional write needs the version that it names', async () => {
  const { online } = await open();
  expect(await online.put([item('a', 'v1', { expected: null }), item('b', 'v1', { expected: 'v0' })])).toEqual([
    true,
    false,
  ]);
  expect(await online.put([item('a', 'v2', { expected: null })])).toEqual([false]);
  expect(await online.put([item('a', 'v2', { expected: 'v1' })])).toEqual([true]);
  expect(await online.get(['b', 'a'])).toEqual([undefined, { version: 'v2', data: Buffer.from('a v2') }]);
});

test('a scan pages through one prefix, and writing clears what has expired', async () => {
  const { online } = await open();
  const keys = Array.from({ length: 5100 }, (_, index) => `state/["é${index}"]`);
  await online.put([
    item('gone', 'v1', { expiresAt: 999 }),
    item('later', 'v1', { expiresAt: 1001 }),
    item('retired'),
    item('z'),
  ]);
  await online.expire(['retired', 'absent'], 0);
  await online.put(keys.map((key) => item(key)));
  const found = [];
  for await (const page of online.scan('state/')) found.push(...page);
  expect(found.sort()).toEqual(keys.sort());
  expect((await online.get(['gone', 'retired', 'absent', 'later', 'z'])).map(Boolean)).toEqual([
    false,
    false,
    false,
    true,
    true,
  ]);
});

test('items that expire are cleared as fast as they come, beside items that stay', async () => {
  const { online, clock } = await open();
  await online.put(Array.from({ length: 200 }, (_, index) => item(`state/${index}`)));
  const random = seeded(1);
  for (let round = 0; round < 100; round++) {
    const more = { expected: null, expiresAt: clock.now() };
    await online.put(Array.from({ length: 100 }, () => item(`id/${random.next()}`, 'v1', more)));
    clock.time++;
  }
  const left = [];
  for await (const page of online.scan('')) left.push(...page);
  expect(left.filter((key) => key.startsWith('state/'))).toHaveLength(200);
  expect(left.length).toBeLessThan(1500);
});

test('of many who create one object, one succeeds', async () => {
  const { objects } = await open();
  const made = await Promise.all([0, 1, 2, 3].map((byte) => objects.create('a/b/c', Uint8Array.of(9, byte))));
  expect(made.filter(Boolean)).toHaveLength(1);
  expect([...(await objects.get('a/b/c', { lastBytes: 1 }))]).toEqual([made.indexOf(true)]);
  expect([await objects.folders('a/'), (await objects.list('a/b')).map(({ key }) => key)]).toEqual([['b'], ['a/b/c']]);
  await expect(objects.get('a/../../outside')).rejects.toThrow(/not a place in the store/);
});

test('a process can open a store just as the last other one closes it', { tags: 'slow' }, async () => {
  const script = `
    import { openEmbedded } from './dist/src/adapters/embedded/open.js';
    for (let round = 0; round < 300; round++) {
      const store = await openEmbedded(process.argv[1]);
      await store.online.get(['a']);
      await store.close();
    }`;
  const args = ['--input-type=module', '--eval', script, tempFolder()];
  const ended = await Promise.allSettled([0, 1].map(() => promisify(execFile)(process.execPath, args)));
  expect(ended).toEqual(Array(2).fill({ status: 'fulfilled', value: { stdout: '', stderr: '' } }));
});

test('a process that was killed while opening a store does not keep others out', { tags: 'slow' }, async () => {
  const folder = tempFolder();
  mkdirSync(path.join(folder, 'scratch/turn'), { recursive: true });
  const { online, scratch } = await open(folder);
  expect([await online.put([item('a')]), readdirSync(scratch)]).toEqual([[true], []]);
});

test('those who wait out a killed process still go one at a time', { tags: 'slow' }, async () => {
  const marker = path.join(tempFolder(), 'turn');
  mkdirSync(marker);
  const steps = [];
  const work = async () => {
    steps.push('in');
    await sleep(20);
    steps.push('out');
  };
  await Promise.all([0, 1, 2].map(() => withFileLock(marker, work)));
  expect(steps.join(' ')).toBe('in out in out in out');
});

test('a store of a later format is refused', async () => {
  const folder = tempFolder();
  writeFileSync(path.join(folder, 'store.json'), '{"format":2}');
  await expect(open(folder)).rejects.toThrow(/format 2.*Upgrade Headwater/);
});
