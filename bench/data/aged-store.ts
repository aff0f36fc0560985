/** A store that has had the same traffic every day for some number of days, and the jobs that are then run on it. */
import { deepStrictEqual } from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { materialize } from '../../src/extensions/materialize/materialize.js';
import { DAY_MS } from '../../src/kernel/time.js';
import { applyDefinitions } from '../../src/operations/apply/apply.js';
import { writeLookups } from '../../src/operations/audit/lookup-log.js';
import { seeded } from '../../src/operations/cost/random.js';
import { runMaintenance } from '../../src/operations/maintenance/maintenance.js';
import { checkUp } from '../../src/operations/monitoring/checkup.js';
import { publish } from '../../src/operations/tables/publish.js';
import { sendRecords } from '../../src/pipeline/ingest/direct.js';
import { importFiles } from '../../src/pipeline/ingest/import/import.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import { answerOf, lookup } from '../../src/pipeline/lookup/lookup.js';
import { loggedRow } from '../../src/pipeline/lookup/sampling.js';
import { buildTrainingSet } from '../../src/pipeline/training/training-set.js';
import { type Clock, systemClock } from '../../src/storage/ports.js';
import { bundleFeatureFile } from '../../src/storage/registry/bundle.js';
import { loadDefinitions } from '../../src/storage/registry/definitions.js';
import type { Store } from '../../src/storage/store.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** Stores of every age reach this day, so that they have the same calendar. */
const LAST_DAY = Date.UTC(2027, 0, 20);
const SHARED_DAYS = 9;
const USERS = 40;
const ORDERS = 60;
/** The days at the end in which maintenance runs daily. Before them it runs less often, which only saves time. */
const CLOSE_DAYS = 4;
const MAINTENANCE_EVERY_DAYS = 20;

export const ASKED = Array.from({ length: 5 }, (_, user) => ({ user: `u${user}` }));

const featureFile = (extraView = '') => `
import * as hw from 'headwater';
const schema = { id: 'string', user: 'string', amount: 'float', page: 'string', ts: 'timestamp' };
const [hour, ever] = [{ window: hw.rolling('1h') }, { window: hw.lifetime() }];
export const clicks = hw.eventSource({ name: 'clicks', schema, timestamp: 'ts', id: 'id' });
export const pings = hw.eventSource({ name: 'pings', schema, timestamp: 'ts', retention: '3d' });
export const orders = hw.cdcSource({ name: 'orders', schema: { ...schema, id: 'int' }, primaryKey: ['id'], timestamp: 'ts' });
export const profile = hw.featureTable({
  name: 'profile', schema: { user: 'string', amount: 'float', ts: 'timestamp' }, keys: ['user'], timestamp: 'ts', publish: 'triggered',
});
const view = (name, source, features) => hw.featureView({ name, source, keys: ['user'], features });
export const recent = view('recent', clicks, { clicks: hw.count(hour), spent: hw.sum('amount', hour) });
export const totals = view('totals', clicks, { total: hw.sum('amount', ever), last_page: hw.last('page', ever) });
export const pinged = view('pinged', pings, { pings: hw.count(hour) });
export const open = view('open', orders, { open_orders: hw.count({ window: hw.rolling('1d') }) });
export const all = hw.featureSet({ name: 'all', lookups: [recent, totals, pinged, open, profile].map((from) => ({ from })) });
${extraView}`;

/** A clock that stands wherever it is put. */
export class SetClock implements Clock {
  readonly random = seeded(1).next;

  constructor(public time: number) {}

  now(): number {
    return this.time;
  }

  async sleep(ms: number): Promise<void> {
    this.time += Math.ceil(ms);
    await systemClock.sleep(0);
  }
}

export const clockFor = (days: number): SetClock => new SetClock(LAST_DAY - days * DAY_MS);

/** `prepare` brings the store to where the job has work to do, and is not measured. */
export interface AgedJob {
  prepare?(): Promise<unknown>;
  run(): Promise<unknown>;
}

export class AgedStore {
  readonly #random = seeded(1);

  /** `batchRecords` is the size of each stream batch. */
  constructor(
    private readonly store: Store & { readonly clock: SetClock },
    private readonly folder: string,
    private readonly batchRecords: number,
    private serial = 0,
  ) {}

  /** The same traffic going on, in a copy of the store. */
  continuedIn(copy: AgedStore['store']): AgedStore {
    return new AgedStore(copy, this.folder, this.batchRecords, this.serial);
  }

  #file(name: string, text: string): { path: string; name: string } {
    writeFileSync(path.join(this.folder, name), text);
    return { path: path.join(this.folder, name), name };
  }

  #rowsFile(rows: readonly object[]) {
    return this.#file(`${this.serial++}.jsonl`, rows.map((row) => JSON.stringify(row)).join('\n'));
  }

  async #apply(text: string): Promise<void> {
    const { bundle } = await bundleFeatureFile(this.#file('features.ts', text).path);
    await applyDefinitions(this.store, loadDefinitions(bundle));
  }

  #event(index: number, ageMs = this.#random.int(1, 20 * MINUTE_MS)) {
    const id = `e${String(this.serial++).padStart(9, '0')}`;
    const [amount, page] = [this.#random.int(1, 9999) / 100, `page-${this.#random.int(1, 30)}`];
    return { id, user: `u${index % USERS}`, amount, page, ts: this.store.clock.time - ageMs };
  }

  #events(count: number): object[] {
    return Array.from({ length: count }, (_, index) => this.#event(index));
  }

  async #stream(source: string, log: string, records: readonly object[]): Promise<void> {
    const arrivedAt = this.store.clock.time;
    const position = () => String(this.serial++).padStart(12, '0');
    const messages = records.map((record) => ({
      position: position(),
      arrivedAt,
      data: Buffer.from(JSON.stringify(record)),
    }));
    await ingestStream(this.store, { source, log, messages });
  }

  /** A batch on every open shard. One shard lasts, and the other gives way to a new one each week. */
  async #traffic(): Promise<void> {
    const { time } = this.store.clock;
    // Every batch has an event from last week, and one from a clock that is ahead. A backfill needs every event whose
    // time is still to come, so only the days that stores of all ages share have any that are years ahead.
    const daysAhead = LAST_DAY - time < SHARED_DAYS * DAY_MS ? 2000 : 1;
    const odd = () => [this.#event(0, 7 * DAY_MS), this.#event(1, -daysAhead * DAY_MS)];
    await this.#stream('clicks', 'shard-0', [...this.#events(this.batchRecords), ...odd()]);
    await this.#stream('clicks', `shard-${Math.floor(time / (7 * DAY_MS))}`, [
      ...this.#events(this.batchRecords),
      ...odd(),
    ]);
    await this.#stream('pings', 'shard-0', this.#events(this.batchRecords));
    const change = (id: number) => {
      const after = { ...this.#event(id), id };
      return { op: 'u', after, source: { lsn: this.serial, ts_ms: time }, ts_ms: time };
    };
    await this.#stream(
      'orders',
      'shard-0',
      Array.from({ length: ORDERS }, (_, id) => change(id)),
    );
    await sendRecords(this.store, 'profile', this.#events(USERS));
  }

  /** Lets maintenance run for some minutes, so that it finishes all that is due. */
  async #maintain(minutes: number): Promise<void> {
    for (let minute = 0; minute < minutes; minute++) {
      this.store.clock.time += MINUTE_MS;
      await runMaintenance(this.store);
    }
  }

  async #logLookups(): Promise<void> {
    const result = await lookup(this.store, 'all', ASKED);
    const logged = ASKED.map((_, row) => loggedRow(result, row, result.at, result.at));
    await writeLookups(this.store.objects, logged);
    this.store.clock.time += MINUTE_MS;
  }

  async #materialize(): Promise<void> {
    for (const view of ['recent', 'totals']) await materialize(this.store, { view });
  }

  #import(): Promise<unknown> {
    return importFiles(this.store, { source: 'clicks', files: [this.#rowsFile(this.#events(this.batchRecords))] });
  }

  /** Runs from the clock's day until the last. */
  async age(): Promise<void> {
    const { store } = this;
    await this.#apply(featureFile());
    for (let day = store.clock.time; day < LAST_DAY; day += DAY_MS) {
      const left = (LAST_DAY - day) / DAY_MS;
      store.clock.time = day + 12 * HOUR_MS;
      await this.#traffic();
      if (left % 7 !== 0 && left > CLOSE_DAYS && left % MAINTENANCE_EVERY_DAYS !== 0) continue;
      await this.#import();
      await publish(store, 'profile');
      if (left > CLOSE_DAYS && left % MAINTENANCE_EVERY_DAYS !== 0) continue;
      await this.#maintain(1);
      if (left > 2) continue;
      await this.#materialize();
      await this.#logLookups();
      await checkUp(store, 0);
    }
  }

  /** Throws unless a training set for this moment holds what lookups return. */
  async #trainingSet(): Promise<void> {
    const out = path.join(this.folder, 'out.jsonl');
    const served = answerOf(await lookup(this.store, 'all', ASKED));
    await buildTrainingSet(this.store, { set: 'all', labels: [this.#rowsFile(ASKED)], asOf: served.at, out });
    const rows = readFileSync(out, 'utf8').trim().split('\n');
    deepStrictEqual(
      rows.map((row) => JSON.parse(row)),
      served.rows,
    );
  }

  /** To be run in this order, once the store has aged. */
  jobs(): Record<string, AgedJob> {
    const { store } = this;
    const after = (ms: number) => () => {
      store.clock.time += ms;
      return this.#traffic();
    };
    const extraView = `export const added = view('added', clicks, { most: hw.max('amount', { window: hw.rolling('2h') }) });`;
    return {
      'maintenance with nothing due': { prepare: after(0), run: () => this.#maintain(1) },
      'maintenance with the hourly jobs due': { prepare: after(HOUR_MS), run: () => this.#maintain(1) },
      'maintenance with the daily jobs due': { prepare: after(23 * HOUR_MS), run: () => this.#maintain(1) },
      'a publish': { run: () => publish(store, 'profile') },
      'the audit': { prepare: () => this.#logLookups(), run: () => checkUp(store, 0) },
      'materialize, after a day': { run: () => this.#materialize() },
      'materialize, with nothing new': { run: () => this.#materialize() },
      'a small import': { run: () => this.#import() },
      'a small training set': { run: () => this.#trainingSet() },
      'a backfill of two hours': { run: () => this.#apply(featureFile(extraView)) },
    };
  }
}
