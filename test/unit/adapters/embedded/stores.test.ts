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
import { keysUnder } from '../../../support/store-contracts.js';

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
  expect(await keysUnder(online, 'state/')).toEqual(keys.sort());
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
  const left = await keysUnder(online, '');
  expect(left.filter((key) => key.startsWith('state/'))).toHaveLength(200);
  expect(left.length).toBeLessThan(1500);
});

test('a key cannot leave the folder', async () => {
  const { objects } = await open();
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
  const lock = path.join(tempFolder(), 'lock');
  mkdirSync(lock);
  const steps = [];
  const work = async () => {
    steps.push('in');
    await sleep(20);
    steps.push('out');
  };
  await Promise.all([0, 1, 2].map(() => withFileLock(lock, work)));
  expect(steps.join(' ')).toBe('in out in out in out');
});

test('a store of a later format is refused', async () => {
  const folder = tempFolder();
  writeFileSync(path.join(folder, 'store.json'), '{"format":2}');
  await expect(open(folder)).rejects.toThrow(/format 2.*Upgrade Headwater/);
});
