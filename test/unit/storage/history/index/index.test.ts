/** @module-tag slow */
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { CHANGE, SYSTEM } from '../../../../../src/kernel/layout.js';
import { withWorkspace } from '../../../../../src/storage/duckdb/workspace.js';
import { currentFrontier, findFiles, historyBounds } from '../../../../../src/storage/history/index/files.js';
import { updateIndex } from '../../../../../src/storage/history/index/update.js';
import { indexHeadPrefix, indexPagesPrefix } from '../../../../../src/storage/history/keys.js';
import { frontierOf, listLiveFiles } from '../../../../../src/storage/history/listing.js';
import { findParts } from '../../../../../src/storage/history/parts.js';
import { scanParts } from '../../../../../src/storage/history/scan.js';
import { Deadline } from '../../../../../src/storage/support/deadline.js';
import { DAY, HOUR, historyOf, MINUTE, metered, SOURCE, TINY_TREE } from '../../../../support/history.js';
import { seeded } from '../../../../support/random.js';
import { watchedProject } from '../../../../support/watched.js';

const CHANGE_COLUMNS = [CHANGE.time, CHANGE.replacesEventTime].map((name) => ({ name, type: 'timestamp' as const }));

/** The pages that the one root reaches. */
async function linkedPages(objects): Promise<string[]> {
  const under = async (key: string) => {
    const { links } = JSON.parse(gunzipSync(await objects.get(key)).toString());
    const pages = links.map(({ page }) => indexPagesPrefix(SOURCE) + page);
    return [...pages, ...(await Promise.all(pages.map(under))).flat()];
  };
  const head = await objects.list(indexHeadPrefix(SOURCE));
  expect(head).toHaveLength(1);
  return (await under(head[0].key)).sort();
}

const SEEDS = Array.from({ length: Number(process.env.INDEX_SEEDS ?? 4) }, (_, seed) => seed);

test.each(SEEDS)('a scan holds just what matches, whatever befell files and index (seed %i)', async (seed) => {
  const { next, pick } = seeded(seed);
  const below = (count: number) => Math.floor(next() * count);
  const history = historyOf(CHANGE_COLUMNS);
  const { objects, clock, scratch } = history.store;
  const started = clock.time;
  const someTime = () => clock.time + pick([0, 0, 0, -HOUR, -9 * DAY, 400 * DAY]) - below(20) * MINUTE;
  const someRange = () => {
    const from = pick([someTime(), pick(records)?.eventTime ?? 0, started + below(clock.time - started)]);
    return pick([undefined, { from, to: from + pick([1, HOUR, DAY, Infinity]) }, { from: -Infinity, to: from }]);
  };
  const within = (range, ...times) => !range || times.some((at) => at !== null && range.from <= at && at < range.to);
  let records = [];
  const frontiers = [];
  const plans = [];

  async function index() {
    let calls = pick([Infinity, Infinity, below(25)]);
    const dying = metered(objects, () => (calls-- > 0 ? undefined : Promise.reject(new Error('Killed.'))));
    await updateIndex({ objects: dying.objects, clock }, SOURCE, Deadline.never(), TINY_TREE).catch((error) => {
      expect(error.message).toBe('Killed.');
    });
  }

  await withWorkspace(scratch, async (workspace) => {
    async function commit(log = pick(['a', 'a', 'b', 'constructor'])) {
      const row = () => ({ eventTime: someTime(), values: [pick([null, someTime()]), pick([null, null, someTime()])] });
      records.push(...(await history.commit(log, Array.from({ length: below(4) }, row))));
    }
    async function compact() {
      const log = pick(['a', 'b']);
      const files = (await listLiveFiles(objects, SOURCE, log)).slice(0, -1);
      const group = files.slice(below(files.length)).slice(0, 2 + below(5));
      if (group.length < 2) return;
      // Release 0.1.0 leaves no note.
      const note = next() < 0.8;
      await history.replace(workspace, log, group[0].first, group.at(-1).last, { note });
      if (note && next() < 0.5) await history.stalledCommit(log, pick(group).last);
    }
    async function rewrite() {
      const gone = pick(records);
      if (!gone) return;
      const { log, first, last } = (await listLiveFiles(objects, SOURCE, gone.log)).find((f) => f.last >= gone.commit);
      await history.replace(workspace, log, first, last, { sql: `WHERE ${SYSTEM.seq} <> ${gone.seq}` });
      records = records.filter((record) => record !== gone);
    }
    async function plan() {
      const [frontier, after] = [0, 1].map(() => pick([undefined, undefined, pick(frontiers)]));
      const filter = { frontier, after, eventTime: someRange(), knownTime: pick([undefined, someRange()]) };
      const found = await findParts(objects, SOURCE, filter);
      expect(found.frontier).toEqual(frontier ?? frontierOf(await listLiveFiles(objects, SOURCE)));
      frontiers.push(found.frontier);
      plans.push({ ...filter, frontier: found.frontier, parts: JSON.parse(JSON.stringify(found.parts)) });
    }
    async function read({ frontier, after = {}, eventTime, knownTime, parts }) {
      const reached = (marks, log) => (Object.hasOwn(marks, log) ? marks[log] : -1);
      const expected = records
        .filter(({ log, commit }) => commit > reached(after, log) && commit <= reached(frontier, log))
        .filter((each) => within(eventTime, each.eventTime, ...each.values) && within(knownTime, each.knownTime));
      const relation = await scanParts(workspace, objects, SOURCE, CHANGE_COLUMNS, parts);
      const seqs = await workspace.rows(`SELECT ${SYSTEM.seq} FROM ${relation} ORDER BY 1`);
      expect(seqs.flat()).toEqual(expected.map(({ seq }) => seq).sort((a, b) => a - b));
    }

    const overlap = () => Promise.all([index(), index(), plan()]);
    const steps = [commit, commit, commit, commit, commit, commit, index, overlap, compact, compact, rewrite, plan];
    for (let step = 0; step < 120; step++) {
      clock.time += pick([1, MINUTE, MINUTE, HOUR, HOUR, DAY]);
      await pick(steps)();
      // A plan is read some steps after it was made.
      if (plans.length > 1) await read(plans.shift());
    }
    await commit();
    expect(await updateIndex(history.store, SOURCE, Deadline.never(), TINY_TREE)).toBe(true);
    await read({ ...(await findParts(objects, SOURCE)), eventTime: undefined, knownTime: undefined });
  });
  expect((await objects.list(indexPagesPrefix(SOURCE))).map(({ key }) => key)).toEqual(await linkedPages(objects));
});

/** Eight commits a day, each with a late and a far-future event, in shards that are replaced every five days. */
async function aged(days: number) {
  const history = historyOf();
  const { clock } = history.store;
  for (let commit = 0; commit < days * 8; commit++) {
    clock.time += 3 * HOUR;
    const rows = [0, -40 * DAY, 9000 * DAY].map((offset) => ({ eventTime: clock.time + offset }));
    await history.commit(`shard-${Math.floor(commit / 40)}`, rows);
    if (commit % 40 === 39) await updateIndex(history.store, SOURCE);
  }
  return history;
}

test('finding the last day costs no more in an old store, despite stray events and closed logs', async () => {
  const costs = [];
  for (const days of [30, 150]) {
    const { store } = await aged(days);
    const { objects, used } = metered(store.objects);
    const eventTime = { from: store.clock.time - DAY + 1, to: store.clock.time + DAY };
    const { files, frontier } = await findFiles(objects, SOURCE, { eventTime });
    expect(files).toHaveLength(8);
    expect(Object.keys(frontier)).toHaveLength(days / 5);
    costs.push(used);
  }
  expect(costs[1]).toMatchObject({ requests: costs[0].requests, keys: costs[0].keys });
  expect(costs[1].bytes).toBeLessThan(costs[0].bytes * 1.5);
});

test('a closed log that wakes is seen at once by its note, and without one when its turn comes', async () => {
  const history = await aged(15);
  const { objects, clock } = history.store;
  await history.commit('shard-0', [{ eventTime: 0 }]);
  await history.commit('shard-1', [{ eventTime: 0 }], { note: false });
  expect(await currentFrontier(objects, SOURCE)).toMatchObject({ 'shard-0': 40 });
  for (let minute = 0; minute < 2; minute++, clock.time += MINUTE) await updateIndex(history.store, SOURCE);
  expect(await currentFrontier(objects, SOURCE)).toEqual({ 'shard-0': 40, 'shard-1': 40, 'shard-2': 39 });
});

test('a new log is seen at once by its note, and without one within the hour', async () => {
  const history = await aged(15);
  const { objects, clock } = history.store;
  await history.commit('noted', [{ eventTime: 0 }]);
  await history.commit('silent', [{ eventTime: 0 }], { note: false });
  expect(await currentFrontier(objects, SOURCE)).toMatchObject({ noted: 0 });
  for (let minute = 0; minute < 60; minute++, clock.time += MINUTE) await updateIndex(history.store, SOURCE);
  expect(await currentFrontier(objects, SOURCE)).toMatchObject({ noted: 0, silent: 0 });
});

test.each([indexPagesPrefix, indexHeadPrefix])('a damaged index changes no answer, and is built again', async (at) => {
  const history = await aged(15);
  const { objects, clock } = history.store;
  const before = [await findFiles(objects, SOURCE), await historyBounds(objects, SOURCE)];
  expect(before[1]).toMatchObject({ records: 360, knownTime: { greatest: clock.time } });
  for (const { key } of await objects.list(at(SOURCE))) await objects.put(key, Buffer.from('torn'));
  expect([await findFiles(objects, SOURCE), await historyBounds(objects, SOURCE)]).toEqual(before);

  await withWorkspace(history.store.scratch, (workspace) => history.replace(workspace, 'shard-0', 0, 9));
  await updateIndex(history.store, SOURCE);
  expect((await objects.list(indexPagesPrefix(SOURCE))).map(({ key }) => key)).toEqual(await linkedPages(objects));
  const meter = metered(objects);
  expect((await findFiles(meter.objects, SOURCE)).files).toHaveLength(111);
  expect(meter.used.requests).toBeLessThan(10);
});

test('a long backlog is indexed a turn at a time', async () => {
  const history = historyOf();
  const { objects, clock } = history.store;
  for (let commit = 0; commit < 700; commit++) await history.commit(`log-${commit % 7}`, [{ eventTime: commit }]);
  const deadline = Deadline.after(clock, 0);
  expect(await updateIndex(history.store, SOURCE, deadline)).toBe(false);
  expect(deadline.cutShort).toBe(true);
  expect((await historyBounds(objects, SOURCE)).records).toBe(700);
  let turns = 1;
  while (turns < 30 && !(await updateIndex(history.store, SOURCE, Deadline.after(clock, 0)))) turns++;
  expect(turns).toBeLessThan(30);
  const meter = metered(objects);
  expect((await historyBounds(meter.objects, SOURCE)).records).toBe(700);
  expect(meter.used.requests).toBe(3 + 7);
});

test('records that wake a closed log, or open a new one, are read at once, even if their writer dies before applying them', async () => {
  const { store, click, stream, crashing } = await watchedProject();
  const records = async () => (await historyBounds(store.objects, 'clicks')).records;
  async function close() {
    store.clock.time += 2 * DAY;
    await updateIndex(store, 'clicks');
    const { objects, used } = metered(store.objects);
    await currentFrontier(objects, 'clicks');
    // The root, and no file of any log.
    expect(used.keys).toBe(1);
  }
  await stream('shard', [click('ann', 1)]);
  await close();
  await stream('shard', [click('ann', 2)]);
  expect(await records()).toBe(2);
  await close();
  await crashing(() => stream('shard', [click('ann', 3)]));
  expect(await records()).toBe(3);
  await close();
  await stream('new-shard', [click('ann', 4)]);
  expect(await records()).toBe(4);
});
