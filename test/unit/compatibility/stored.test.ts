/**
 * Each file in stores/ is a whole store as one release wrote it, with what it served. They are never rewritten.
 * To add this release's: `SAVE_STORE=0.2.0 npx vitest run test/unit/compatibility`.
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { updateCheckpoints } from '../../../src/operations/maintenance/checkpoints.js';
import { compactSource } from '../../../src/operations/maintenance/compact.js';
import { rebuild } from '../../../src/operations/rebuild.js';
import { sendRecords } from '../../../src/pipeline/ingest/direct.js';
import { answerOf, lookup } from '../../../src/pipeline/lookup/lookup.js';
import { buildTrainingSet } from '../../../src/pipeline/training/training-set.js';
import { CHECKPOINTS_PREFIX } from '../../../src/storage/checkpoints/series.js';
import { readFooter } from '../../../src/storage/history/footer.js';
import { HISTORY_FORMAT } from '../../../src/storage/history/header.js';
import { findFiles } from '../../../src/storage/history/index/files.js';
import { updateIndex } from '../../../src/storage/history/index/update.js';
import { listAllFiles } from '../../../src/storage/history/listing.js';
import { metered } from '../../support/history.js';
import { memoryStore, TINY_PAGES, VirtualClock } from '../../support/memory-store.js';
import { iso, jsonl, project, tempFolder } from '../../support/project.js';
import { seeded } from '../../support/random.js';
import { randomFeatureFile, TICK_MS, traffic } from '../../support/scenario.js';
import { readRows } from '../../support/training.js';

const FOLDER = path.join(import.meta.dirname, 'stores');
const ASKED = [{ k: 'a' }, { k: 'b' }];

const EVERY_AGGREGATION = `
  const window = hw.rolling('10m', { resolution: '10s' });
  export const every = hw.featureView({ name: 'every', source: events, keys: ['k'], features: Object.fromEntries([
    ...['count', 'sum', 'avg', 'min', 'max', 'variance', 'first', 'last', 'countDistinct', 'approxCountDistinct'].map((fn) => [fn, hw[fn]('v', { window })]),
    ['lastN', hw.lastN('s', 3, { window })], ['topK', hw.topK('s', 2, { window })], ['p', hw.approxPercentile('v', 0.5, { window })],
  ]) });`;

async function save(release: string) {
  const random = seeded(4);
  const p = await project(randomFeatureFile(random) + EVERY_AGGREGATION, memoryStore({ pageSizes: TINY_PAGES }));
  const { clock, online, objects } = p.store;
  const make = traffic(random);
  for (const step of [p.load, p.send, p.send, p.send, p.send]) {
    clock.time += 3 * TICK_MS;
    for (const source of ['events', 'rows', 'table'])
      await step(
        source,
        Array.from({ length: 15 }, () => make[source](clock.time - 1)),
      );
  }
  const base64 = (bytes) => Buffer.from(bytes).toString('base64');
  const saved = {
    time: clock.time,
    served: { all: await p.get('all', ...ASKED), every: await p.get('every', ...ASKED) },
    items: [...online.items.values()].map((item) => ({ ...item, data: base64(item.data) })),
    objects: [...objects.objects].map(([key, { bytes }]) => [key, base64(bytes)]),
  };
  writeFileSync(path.join(FOLDER, `${release}.json.gz`), gzipSync(JSON.stringify(saved)));
}

test.runIf(process.env.SAVE_STORE)('this release saves its store', () => save(process.env.SAVE_STORE));

test.each(readdirSync(FOLDER))(
  '%s serves what it did, on both paths, once indexed, checkpointed and compacted, and after a rebuild',
  async (name) => {
    const saved = JSON.parse(gunzipSync(readFileSync(path.join(FOLDER, name))).toString());
    const store = memoryStore({ clock: new VirtualClock(saved.time) });
    await store.online.put(
      saved.items.map(({ key, version, data }) => ({ key, version, data: Buffer.from(data, 'base64') })),
    );
    for (const [key, bytes] of saved.objects) await store.objects.put(key, Buffer.from(bytes, 'base64'));
    const served = async (set: string) => answerOf(await lookup(store, set, ASKED)).rows;

    const [labels, out] = ['labels.jsonl', 'out.jsonl'].map((file) => path.join(tempFolder(), file));
    writeFileSync(labels, jsonl(ASKED));
    async function trained(set: string) {
      await buildTrainingSet(store, { set, labels: [{ path: labels, name: labels }], asOf: iso(saved.time), out });
      return readRows(out);
    }
    for (const [set, rows] of Object.entries(saved.served)) {
      expect(await served(set)).toEqual(rows);
      expect(await trained(set)).toMatchObject(rows);
    }

    for (const source of ['events', 'rows', 'table']) {
      const unindexed = await findFiles(store.objects, source);
      await updateIndex(store, source);
      const { objects } = metered(store.objects, (method, key) => expect(`${method} ${key}`).not.toMatch(/parquet$/));
      expect(await findFiles(objects, source)).toEqual(unindexed);
    }
    for (const [set, rows] of Object.entries(saved.served)) expect(await trained(set)).toMatchObject(rows);

    await updateCheckpoints(store, { everyMs: TICK_MS });
    expect(await store.objects.list(CHECKPOINTS_PREFIX)).not.toEqual([]);
    for (const [set, rows] of Object.entries(saved.served)) expect(await trained(set)).toMatchObject(rows);

    for (const source of ['events', 'rows', 'table']) {
      await compactSource(store, source);
      for (const { key } of await listAllFiles(store.objects, source)) {
        const { header, metadata } = await readFooter(store.objects, key);
        expect(header.format).toBe(HISTORY_FORMAT);
        expect(metadata.schema[1].logical_type).toEqual({ type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' });
      }
    }
    for (const [set, rows] of Object.entries(saved.served)) expect(await trained(set)).toMatchObject(rows);

    await sendRecords(store, 'events', [{ k: 'a', v: 1, ts: iso(saved.time - 1) }]);
    const after = await served('every');
    expect(after[0].count).toBe(saved.served.every[0].count + 1);
    store.online.items.clear();
    await rebuild(store);
    expect(await served('every')).toEqual(after);
  },
);
