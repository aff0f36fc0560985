import { expect, test } from 'vitest';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { ingestStream } from '../../../../src/pipeline/ingest/stream.js';
import { listAllFiles } from '../../../../src/storage/history/listing.js';
import { mergeGroups } from '../../../../src/storage/history/runs.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { agreed, DAY, HOUR, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { metered } from '../../../support/meter.js';
import { iso, project } from '../../../support/project.js';

const ranges = async ({ objects }) => (await listAllFiles(objects, 'events')).map(({ first, last }) => [first, last]);

test('a compaction that crashes at every write changes no result', async () => {
  const p = await project(shop({ features: `recent: hw.lastN('amount', 9, { window })` }));
  const labels = [];
  for (let amount = 1; amount <= 5; amount++) {
    await p.send('events', [purchase(p.store, 'ann', amount)]);
    labels.push({ user: 'ann', at: iso(p.store.clock.now()) });
  }
  const before = await p.trainingSet('users', labels);
  expect(before.map(({ total }) => total)).toEqual([1, 3, 6, 10, 15]);
  const check = async () => expect(await p.trainingSet('users', labels)).toEqual(before);

  expect(await throughCrashes(p.store, (store) => compactSource(store, 'events'), check)).toBeGreaterThan(0);
  expect(await ranges(p.store)).toEqual([
    [0, 4],
    [5, 5],
  ]);
  await check();
  await p.send('events', [purchase(p.store, 'ann', 6)]);
  expect(await p.get('users', { user: 'ann' })).toMatchObject([{ n: 6, total: 21 }]);
});

test('maintenance compacts each hour, and keeps files with different columns apart', async () => {
  const p = await project(shop());
  await runMaintenance(p.store);
  for (let sent = 0; sent < 6; sent++) {
    if (sent === 3) await p.apply(shop({ schema: `note: 'string'` }));
    await p.send('events', [purchase(p.store, 'ann')]);
  }
  p.store.clock.time += HOUR;
  await runMaintenance(p.store);
  expect(await ranges(p.store)).toEqual([
    [0, 3],
    [4, 5],
    [6, 6],
  ]);
});

test('a year of hourly compactions rewrites each byte only a few times', () => {
  const MB = 1024 * 1024;
  let files: { size: number }[] = [];
  let written = 0;
  const hours = 365 * 24;
  for (let hour = 0; hour < hours; hour++) {
    files.push({ size: MB / 8 }, { size: MB / 8 });
    for (const group of mergeGroups(files).filter(({ length }) => length > 1)) {
      const size = group.reduce((sum, file) => sum + file.size, 0);
      files = files.toSpliced(files.indexOf(group[0]), group.length, { size });
      written += size;
    }
  }
  expect(written / ((hours * MB) / 4)).toBeLessThan(10);
  expect(files.length).toBeLessThan(50);
});

const SHARDS = ['a', 'b', 'c', 'd', 'e', 'f'];
let position = 0;

function stream({ store }, log: string) {
  const data = Buffer.from(JSON.stringify(purchase(store, 'ann')));
  const message = { position: String(position++).padStart(9, '0'), arrivedAt: store.clock.now(), data };
  return ingestStream(store, { source: 'events', log, messages: [message] });
}

test('files are merged within a day, and an hour then costs the same however many days are behind it', async () => {
  const p = await project(shop());
  const costs = [];
  for (let day = 0; day < 12; day++) {
    p.store.clock.time += DAY;
    for (let sent = 0; sent < 3; sent++) await stream(p, 'a');
    const { calls } = await metered(p.store, () => compactSource(p.store, 'events'));
    costs.push(Object.entries(calls).filter(([call]) => call.includes('hw_log=')));
  }
  const days = Array.from({ length: 10 }, (_, day) => [3 * day + 4, 3 * day + 6]);
  expect(await ranges(p.store)).toEqual([[0, 3], ...days, [34, 35], [36, 36]]);
  const total = (calls, index) => calls.reduce((sum, [, cost]) => sum + cost[index], 0);
  expect(total(costs[11], 0)).toBeLessThanOrEqual(total(costs[3], 0) + 1);
  expect(total(costs[11], 1)).toBeLessThan(total(costs[3], 1) * 1.1);

  const idle = await metered(p.store, () => compactSource(p.store, 'events'));
  expect(Object.keys(idle.calls).filter((call) => call.includes('hw_log='))).toEqual([]);
});

test('a compaction with no time left does a little, and the next ones reach every shard', async () => {
  const p = await project(shop());
  for (let sent = 0; sent < 7; sent++) for (const log of SHARDS) await stream(p, log);
  const sizes = { smallBytes: 1e6, targetBytes: 1e8, files: 4 };
  let runs = 0;
  for (let isDone = false; !isDone; runs++) {
    p.store.clock.time += 1000;
    const deadline = Deadline.after(p.store.clock, 0);
    const { written } = await compactSource(p.store, 'events', { deadline, sizes });
    expect(written).toBeLessThanOrEqual(4);
    isDone = !deadline.cutShort;
  }
  expect(runs).toBeGreaterThan(2);
  expect(await ranges(p.store)).toEqual(
    SHARDS.flatMap(() => [
      [0, 6],
      [7, 7],
    ]),
  );
  expect(await agreed(p, 'users', { user: 'ann' })).toMatchObject([{ n: 42 }]);
});

test('however many shards and files there are, a bounded number are fetched at once', { tags: 'slow' }, async () => {
  const p = await project(shop());
  for (let sent = 0; sent < 40; sent++) for (const log of SHARDS) await stream(p, log);
  const { objects } = p.store;
  const download = objects.download.bind(objects);
  let [open, most] = [0, 0];
  objects.download = async (key, file) => {
    most = Math.max(most, ++open);
    return download(key, file).finally(() => open--);
  };
  expect(await compactSource(p.store, 'events')).toEqual({ merged: 240, written: 6 });
  expect(most).toBeLessThanOrEqual(128);
});
