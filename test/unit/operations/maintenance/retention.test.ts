import { expect, test } from 'vitest';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { expireEvents } from '../../../../src/operations/maintenance/retention.js';
import { listManifests } from '../../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { listAllFiles } from '../../../../src/storage/history/listing.js';
import { listRevisions } from '../../../../src/storage/history/revisions.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { agreed, DAY, everythingIn, HOUR, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { metered } from '../../../support/meter.js';
import { iso, project } from '../../../support/project.js';

const FILE = shop({ source: `retention: '3d',`, window: `hw.rolling('1d')` });
const ann = { user: 'ann' };
const callsOnFiles = ({ calls }) =>
  Object.keys(calls).filter((call) => /objects.(get|download) .*hw_log=.*\/#$/.test(call));

test('with nothing to delete, no history file is opened', async () => {
  const p = await project(FILE);
  for (let sent = 0; sent < 20; sent++) await p.send('events', [purchase(p.store, 'ann')]);
  expect(callsOnFiles(await metered(p.store, () => updateIndex(p.store, 'events')))).not.toEqual([]);
  expect(callsOnFiles(await metered(p.store, () => expireEvents(p.store, 'events')))).toEqual([]);
});

test('expired days are not downloaded, and leave one empty file and two records', { tags: 'slow' }, async () => {
  const p = await project(FILE);
  let removed = 0;
  for (let day = 0; day < 12; day++) {
    for (let sent = 0; sent < 3; sent++) await p.send('events', [purchase(p.store, 'ann')]);
    if (day === 0) await agreed(p, 'users', ann);
    await compactSource(p.store, 'events');
    p.store.clock.time += HOUR;
    const cost = await metered(p.store, async () => (removed += await expireEvents(p.store, 'events')));
    expect(callsOnFiles(cost).filter((call) => call.includes('download'))).toEqual([]);
    p.store.clock.time += DAY - HOUR;
  }
  expect(removed).toBe(27);
  const files = await listAllFiles(p.store.objects, 'events');
  expect(files.map(({ last }) => last)).toEqual([27, 30, 33, 35, 36]);
  expect(await listRevisions(p.store.objects, 'events', 'expiry')).toHaveLength(2);
  const [{ id }] = await listManifests(p.store.objects);
  await expect(reproduceTrainingSet(p.store, { id, out: `${p.folder}/again.jsonl` })).rejects.toThrow('retention');
});

async function aged() {
  const p = await project(FILE);
  const old = () => purchase(p.store, 'ann', 1, { item: 'outdated', ts: iso(p.store.clock.now() - 2.5 * DAY) });
  for (const step of [p.send, p.load]) {
    for (let sent = 0; sent < 2; sent++) await step('events', [old()]);
    for (let sent = 0; sent < 2; sent++) await step('events', [old(), purchase(p.store, 'ann', 2)]);
  }
  await p.send('events', [old()]);
  p.store.clock.time += 0.75 * DAY;
  return p;
}

async function expectExpired(p) {
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 8 }]);
  expect(await everythingIn({ ...p.store, online: { scan: () => [] } })).not.toContain('outdated');
  expect(callsOnFiles(await metered(p.store, () => expireEvents(p.store, 'events')))).toEqual([]);
}

test('retention that crashes at every write deletes only what has expired', { tags: 'slow' }, async () => {
  const p = await aged();
  const check = async () => expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 8 }]);
  expect(await throughCrashes(p.store, (store) => expireEvents(store, 'events'), check)).toBeGreaterThan(5);
  await expectExpired(p);
});

test('retention with no time left does a little, and later runs do the rest', async () => {
  const p = await aged();
  const counts = [];
  for (let isDone = false; !isDone; ) {
    await updateIndex(p.store, 'events');
    const deadline = Deadline.after(p.store.clock, 0);
    counts.push(await expireEvents(p.store, 'events', deadline));
    isDone = !deadline.cutShort;
  }
  expect(counts.length).toBeGreaterThan(1);
  expect(counts.reduce((sum, count) => sum + count)).toBe(9);
  await updateIndex(p.store, 'events');
  await expectExpired(p);
});
