/** Clocks that jump ahead or back, and are then put right. */
import { rmSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { OUTPUTS, OUTPUTS_FORMAT } from '../../src/adapters/aws/deployment.js';
import { clockOf, findDeployment } from '../../src/adapters/aws/outputs.js';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { streamBatches } from '../../src/adapters/kafka/topic-generations.js';
import { forget } from '../../src/operations/erasure/forget.js';
import { expireEvents } from '../../src/operations/maintenance/retention.js';
import { runDueJobs } from '../../src/operations/maintenance/schedule.js';
import { rebuild } from '../../src/operations/rebuild.js';
import { publish } from '../../src/operations/tables/publish.js';
import { sendRecords } from '../../src/pipeline/ingest/direct.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import { withLease } from '../../src/storage/lease.js';
import { agreed, change, DAY, HOUR, ORDERS, purchase, shop } from '../support/lifecycle.js';
import { memoryStore } from '../support/memory-store.js';
import { iso, project, tempFolder } from '../support/project.js';

const YEAR = 365 * DAY;
const ANN = { user: 'ann' };
const BOB = { user: 'bob' };

const table = (options = '') => `export const profile = hw.featureTable({
  name: 'profile', keys: ['user'], schema: { user: 'string', tier: 'string', ts: 'timestamp' }, ${options} });`;
const row = (user: string, tier: string) => ({ user, tier, ts: '2026-01-01T00:00:00Z' });
const tiers = async (p) => (await agreed(p, 'profile', ANN, BOB)).map(({ tier }) => tier);
const totals = async (p) => (await agreed(p, 'users', ANN, BOB)).map(({ total }) => total);
const forgetAnn = ({ store }) => forget(store, { pairs: [['user', 'ann']], warn() {} });

/** Does some work by a clock that is off. A minute passes before it and after. */
async function offBy({ store: { clock } }, ms: number, work: () => Promise<unknown>) {
  clock.time += 60_000 + ms;
  await work();
  clock.time += 60_000 - ms;
}

describe('with a clock that nothing checks', () => {
  const writers = {
    send: (p, rows) => p.send('profile', rows),
    other: (p, rows) => sendRecords(p.store, 'profile', rows, { log: 'direct-1' }),
    import: (p, rows) => p.load('profile', rows),
  };

  test.each([
    ['send', 'other', ''],
    ['send', 'send', `timestamp: 'ts'`],
    ['import', 'send', ''],
    ['send', 'import', ''],
  ])('after a %s from the future, a later %s to a table wins, now and then %s', async (first, second, options) => {
    const p = await project(table(options));
    await offBy(p, YEAR, () => writers[first](p, [row('ann', 'first')]));
    await p.send('profile', [row('ann', 'second')]);
    p.store.online.items.clear();
    await rebuild(p.store);
    p.store.clock.time += 1000;
    await writers[second](p, [row('ann', 'third'), row('ann', 'last'), row('bob', 'only')]);
    expect(await tiers(p)).toEqual(['last', 'only']);
    p.store.clock.time += 2 * YEAR;
    expect(await tiers(p)).toEqual(['last', 'only']);
  });

  test.each(['send', 'import'])('a write from the future does not bring back other keys of a %s', async (writer) => {
    const p = await project(table(`ttl: '1d'`));
    await offBy(p, YEAR, () => p.send('profile', [row('ann', 'first')]));
    await writers[writer](p, [row('bob', 'only')]);
    p.store.clock.time += YEAR;
    expect((await tiers(p))[1]).toBeNull();
  });

  test('of two writers to a table whose clocks are seconds apart, the later wins', async () => {
    const p = await project(table());
    await p.send('profile', [row('ann', 'first')]);
    p.store.clock.time -= 5000;
    await writers.other(p, [row('ann', 'last')]);
    p.store.clock.time += HOUR;
    expect(await tiers(p)).toEqual(['last', null]);
  });

  test.each(['triggered', 'snapshot'])('a %s publish from the future does not hold up the next', async (mode) => {
    const p = await project(table(`publish: '${mode}'`));
    await p.send('profile', [row('ann', 'first'), row('bob', 'first')]);
    await offBy(p, YEAR, () => publish(p.store, 'profile'));
    await expect(p.get('profile', ANN)).rejects.toThrow(/but the clock says/);
    await p.send('profile', [row('ann', 'last')]);
    await publish(p.store, 'profile');
    const expected = ['last', mode === 'snapshot' ? null : 'first'];
    expect(await tiers(p)).toEqual(expected);
    p.store.clock.time += 2 * YEAR;
    expect(await tiers(p)).toEqual(expected);
  });

  test('a key that was written in the future fails by name until a rebuild, and moves no lookup', async () => {
    const p = await project(shop({ window: `hw.rolling('1d')` }));
    await p.send('events', [purchase(p.store, 'ann', 7), purchase(p.store, 'bob', 1)]);
    await offBy(p, YEAR, () => p.send('events', [purchase(p.store, 'bob', 2)]));
    await expect(p.get('users', ANN, BOB)).rejects.toThrow(/bob.* of "users" was written at 2027.*headwater rebuild/);
    expect(await agreed(p, 'users', ANN)).toMatchObject([{ total: 7 }]);
    await rebuild(p.store);
    expect(await totals(p)).toEqual([7, 1]);
  });

  test('an event that is sent again once the clock is right counts once', async () => {
    const p = await project(shop());
    const event = purchase(p.store, 'ann', 7);
    await offBy(p, YEAR, () => p.send('events', [event]));
    await p.send('events', [event]);
    p.store.clock.time += 2 * YEAR;
    expect(await totals(p)).toEqual([7, 0]);
  });

  test('the changes to a row keep their order', async () => {
    const p = await project(ORDERS);
    await offBy(p, YEAR, () => p.send('orders', [change(p.store, 'c', { id: 1, ...ANN, total: 1 })]));
    await p.send('orders', [change(p.store, 'u', { id: 1, ...ANN, total: 2 })]);
    p.store.clock.time += 2 * YEAR;
    expect(await agreed(p, 'spend', ANN)).toMatchObject([{ spent: 2 }]);
  });

  test('an erasure from the future swallows no new record', async () => {
    const p = await project(shop({ rest: ORDERS }));
    await p.send('events', [purchase(p.store, 'ann', 100)]);
    await offBy(p, YEAR, () => forgetAnn(p));
    await p.send('events', [purchase(p.store, 'ann', 1)]);
    await p.load('events', [purchase(p.store, 'ann', 2)]);
    const data = Buffer.from(JSON.stringify(purchase(p.store, 'ann', 4)));
    const messages = [{ position: '1', arrivedAt: p.store.clock.now(), data }];
    await ingestStream(p.store, { source: 'events', log: 'shard', messages });
    await p.send('orders', [change(p.store, 'c', { id: 1, ...ANN, total: 8 })]);
    expect(await totals(p)).toEqual([7, 0]);
    expect(await agreed(p, 'spend', ANN)).toMatchObject([{ spent: 8 }]);
  });

  test('a record that is sent after an erasure is kept, by a clock that is a second behind', async () => {
    const p = await project(shop());
    await forgetAnn(p);
    p.store.clock.time -= 1000;
    await p.send('events', [purchase(p.store, 'ann', 1)]);
    expect(await totals(p)).toEqual([1, 0]);
  });

  test('a record from a broker whose clock is ahead counts at once', async () => {
    const p = await project(shop());
    const value = Buffer.from(JSON.stringify(purchase(p.store, 'ann', 7)));
    const records = [{ offset: 0n, timestamp: p.store.clock.now() + YEAR, isAppendTime: true, value }];
    const [batch] = await streamBatches(p.store, 'events', { cluster: ['c'], topic: 't', partition: 0, records });
    await ingestStream(p.store, batch);
    p.store.clock.time++;
    expect(await totals(p)).toEqual([7, 0]);
  });

  test('schedules and leases from the future hold nothing up', async () => {
    const store = memoryStore();
    const run = vi.fn(async () => {});
    const jobs = [{ name: 'job', schedule: { cron: '0 * * * *', timezone: 'UTC' }, run }];
    await runDueJobs(store, jobs);
    await offBy({ store }, YEAR, () => runDueJobs(store, jobs));
    await runDueJobs(store, jobs);
    store.clock.time += HOUR;
    await runDueJobs(store, jobs);
    expect(run).toHaveBeenCalledTimes(2);

    await offBy({ store }, YEAR, () => withLease(store, 'work', run));
    expect(await withLease(store, 'work', run)).toBe(true);
  });
});

/** Gives a function that sets how far off the machine's clock is. */
function settableClock() {
  const now = Date.now;
  let off = 0;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + off);
  onTestFinished(() => spy.mockRestore());
  return (ms: number) => {
    off = ms;
  };
}

describe('the embedded store', () => {
  async function embedded(text: string) {
    const folder = tempFolder();
    const store = await openEmbedded(folder);
    onTestFinished(() => store.close());
    return { ...(await project(text, store)), clockFile: path.join(folder, 'clock.json'), setOff: settableClock() };
  }

  test('deletes nothing, and merges nothing, by a clock that has jumped ahead', async () => {
    const p = await embedded(shop({ source: `retention: '30d',`, window: `hw.rolling('1d')` }));
    const users = (name: string) => Array.from({ length: 100 }, (_, index) => purchase(p.store, `${name}${index}`));
    await p.send('events', [purchase(p.store, 'ann', 7), purchase(p.store, 'bob', 1)]);
    p.setOff(60 * DAY);
    await p.send('events', [purchase(p.store, 'bob', 2), ...users('a')]);
    await p.send('events', users('b'));
    expect(await expireEvents(p.store, 'events')).toBe(0);
    p.setOff(0);
    expect(await totals(p)).toEqual([7, 1]);
  });

  // Only Linux tells a jump from a restart.
  test.runIf(process.platform === 'linux')('makes no event late by a clock that has jumped ahead', async () => {
    const p = await embedded(shop({ source: `watermark: '1h',` }));
    const events = [purchase(p.store, 'ann', 7), purchase(p.store, 'ann', 1, { ts: iso(Date.now() - DAY) })];
    p.setOff(60 * DAY);
    expect((await p.send('events', events)).records.map(({ status }) => status)).toEqual(['counted', 'late']);
  });

  test('takes records through a year that passes in jumps of a month, as in a test with a faked clock', async () => {
    const p = await embedded(shop());
    for (let month = 1; month <= 12; month++) {
      p.setOff(month * 30 * DAY);
      expect((await p.send('events', [purchase(p.store, 'ann', 1)])).records).toMatchObject([{ status: 'counted' }]);
    }
  });

  test.runIf(process.platform === 'linux')('takes no records after a jump of a year', async () => {
    const p = await embedded(shop());
    const event = purchase(p.store, 'ann', 7);
    p.setOff(YEAR);
    await expect(p.send('events', [event])).rejects.toThrow(/clock has jumped.*clock\.json/);
    p.setOff(0);
    await p.send('events', [event]);
    expect(await totals(p)).toEqual([7, 0]);
  });

  test('refuses every kind of write by a clock that has gone back, until it is right or said to be', async () => {
    const p = await embedded(shop());
    const event = purchase(p.store, 'ann', 7);
    p.setOff(-HOUR);
    for (const write of [() => p.send('events', [event]), () => p.load('events', [event]), () => forgetAnn(p)])
      await expect(write()).rejects.toThrow(/clock has gone back.*clock\.json/);
    p.setOff(0);
    await p.send('events', [event]);
    expect(await totals(p)).toEqual([7, 0]);

    p.setOff(-HOUR);
    rmSync(p.clockFile);
    expect(await p.send('events', [purchase(p.store, 'bob')])).toMatchObject({ accepted: 1 });
  });
});

test.each([YEAR, -HOUR])("a command goes by AWS's time when its own clock is off by %i ms", async (off) => {
  const date = new Date(Date.now());
  const outputs = Object.entries({ [OUTPUTS.format]: OUTPUTS_FORMAT, [OUTPUTS.url]: 'https://api.example/' })
    .map(([key, value]) => `<member><OutputKey>${key}</OutputKey><OutputValue>${value}</OutputValue></member>`)
    .join('');
  const body = Buffer.from(`<DescribeStacksResponse><DescribeStacksResult><Stacks><member>
    <Outputs>${outputs}</Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>`);
  vi.spyOn(Date, 'now').mockReturnValue(date.getTime() + off);
  onTestFinished(() => void vi.restoreAllMocks());
  const deployment = await findDeployment('Shop', {
    region: 'us-east-1',
    credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
    requestHandler: {
      handle: async () => ({ response: { statusCode: 200, headers: { date: date.toUTCString() }, body } }),
    },
  });
  expect(Math.abs(clockOf(deployment).now() - date.getTime())).toBeLessThanOrEqual(500);
});
