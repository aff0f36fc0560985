import { expect, test } from 'vitest';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { expireEvents } from '../../../../src/operations/maintenance/retention.js';
import { APPLIED_AT, withApplyTimes } from '../../../../src/pipeline/ingest/log/apply-times.js';
import { appliedKey, cursorKey } from '../../../../src/pipeline/ingest/log/cursor.js';
import { expireApplyTimes, packApplyTimes } from '../../../../src/pipeline/ingest/log/lags.js';
import { noteOpen } from '../../../../src/pipeline/ingest/log/open-logs.js';
import { encodeDocument, updateDocument } from '../../../../src/storage/documents.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { DAY, interrupted, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { memoryStore } from '../../../support/memory-store.js';
import { metered } from '../../../support/meter.js';
import { project } from '../../../support/project.js';

const lagsOf = (first: number, length: number) => ({
  first,
  lagsMs: Array.from({ length }, (_, index) => 1 + ((first + index) % 997)),
});

/** As release 0.1.0 leaves a log: merged files, then runs of a hundred, then 50 lags on the cursor. */
async function withLags(merged: number, runs: number) {
  const store = memoryStore();
  let first = 0;
  for (const length of [...Array(merged).fill(65_300), ...Array(runs).fill(100)]) {
    const run = lagsOf(first, length);
    await store.objects.put(appliedKey('events', 'a', run), encodeDocument(run));
    first += length;
  }
  await updateDocument(store, cursorKey('events', 'a'), () => ({ commit: first + 49, applied: lagsOf(first, 50) }));
  await noteOpen(store, 'events', 'a', 0);
  return { store, end: first + 50 };
}

/** How many of the commits are given another time than their own. */
const wrongIn = (store, from: number, to: number) =>
  withWorkspace(store.scratch, async (workspace) => {
    const history = `(SELECT 'a' AS _hw_log, range AS _hw_commit, epoch_ms(0) AS _hw_committed_at FROM range(${from}, ${to}))`;
    const timed = await withApplyTimes(workspace, store, 'events', history);
    return (
      await workspace.rows(`SELECT count(*) FROM ${timed} WHERE epoch_ms(${APPLIED_AT}) <> 1 + _hw_commit % 997`)
    )[0][0];
  });

test('packing keeps every time, through deadlines and crashes, in few objects', async () => {
  const { store, end } = await withLags(1, 260);
  expect(await wrongIn(store, 0, end)).toBe(0);
  const clock = { now: () => store.clock.time++ };
  const deadline = Deadline.after(clock, 4);
  await packApplyTimes(store, 'events', deadline);
  expect([deadline.cutShort, await wrongIn(store, 0, end)]).toEqual([true, 0]);
  await throughCrashes(store, (dying) => packApplyTimes(dying, 'events'));
  expect(await wrongIn(store, 0, end)).toBe(0);
  expect(await store.objects.list('applied/')).toHaveLength(9 + 13);
  // The commit after the cursor's is not applied yet.
  expect(await wrongIn(store, end - 1, end + 1)).toBe(1);
});

test('a reader finds times that are packed under it, and two packers do not lose any', async () => {
  const { store, end } = await withLags(0, 210);
  const list = store.objects.list.bind(store.objects);
  store.objects.list = async (...args) => {
    store.objects.list = list;
    const listed = await list(...args);
    await packApplyTimes(
      interrupted(store, () => packApplyTimes(store, 'events')),
      'events',
    );
    return listed;
  };
  expect(await wrongIn(store, 0, end)).toBe(0);
  expect(await store.objects.list('applied/')).toHaveLength(2 + 10);
});

test('an hour costs the same to read, and to keep packed, after 195 days', { tags: 'slow' }, async () => {
  const costs = [];
  for (const merged of [1, 259]) {
    const { store } = await withLags(merged, 0);
    expect(await wrongIn(store, 0, 3600)).toBe(0);
    await packApplyTimes(store, 'events');
    const { requests, bytes } = await metered(store, async () => {
      await packApplyTimes(store, 'events');
      expect(await wrongIn(store, 20_000, 23_600)).toBe(0);
    });
    costs.push({ requests, kilobytes: Math.round(bytes / 2000) * 2 });
  }
  expect(costs[1]).toEqual(costs[0]);
});

test('times expire with the last record that they describe, and no sooner', async () => {
  const { store, send } = await project(shop({ source: "retention: '2d',", window: "hw.rolling('1h')" }));
  const files = async () => (await store.objects.list('applied/')).length;
  const expire = async () => {
    await expireEvents(store, 'events');
    await updateIndex(store, 'events');
    await expireApplyTimes(store, 'events', 2 * DAY);
  };
  for (let commit = 1; commit < 100; commit++) await send('events', [purchase(store, 'u')]);
  await compactSource(store, 'events');
  await send('events', [purchase(store, 'u', 1, { ts: new Date(store.clock.time + 3 * DAY).toISOString() })]);
  for (let commit = 101; commit <= 200; commit++) await send('events', [purchase(store, 'u')]);
  await expire();
  expect(await files()).toBe(2);
  for (const left of [1, 0]) {
    store.clock.time += 3 * DAY;
    await expire();
    expect(await files()).toBe(left);
  }
});
