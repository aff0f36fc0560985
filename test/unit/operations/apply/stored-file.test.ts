import { afterEach, describe, expect, test, vi } from 'vitest';
import { applyDefinitions, registerRelease } from '../../../../src/operations/apply/apply.js';
import { withCorrected } from '../../../../src/operations/apply/correction.js';
import { planChanges } from '../../../../src/operations/apply/plan.js';
import { finishChanges } from '../../../../src/operations/finish-changes.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { sendRecords } from '../../../../src/pipeline/ingest/direct.js';
import { answerOf, lookup } from '../../../../src/pipeline/lookup/lookup.js';
import { loadDefinitions } from '../../../../src/storage/registry/definitions.js';
import { Registry } from '../../../../src/storage/registry/registry.js';
import { REGISTRY_KEY } from '../../../../src/storage/registry/state.js';
import { memoryStore } from '../../../support/memory-store.js';
import { definitionsOf, project } from '../../../support/project.js';

afterEach(() => vi.unstubAllEnvs());

const file = (min: string, computed = '') => `const window = hw.lifetime();
export const s = hw.eventSource({ name: 's', schema: { x: 'float', code: 'string', ts: 'timestamp' }, timestamp: 'ts', computed: { ${computed} } });
export const all = hw.featureView({ name: 'all', source: s, keys: [], features: { n: hw.sum('x', { window }) } });
export const big = hw.featureView({ name: 'big', source: s, keys: [], features: { n: hw.sum('x', { window, where: { x: { gt: ${min} } } }) } });`;

const records = (...xs: number[]) => xs.map((x) => ({ x, ts: '2025-01-01' }));
const anotherProcess = (store) => ({ ...store, registry: new Registry(store.online, store.clock, 0) });
const served = async (store, view) => answerOf(await lookup(anotherProcess(store), view, [{}])).rows[0].n;

/** A store whose bundle is of format 1, which has no record of the variable that it read. */
async function releasedStore() {
  vi.stubEnv('MIN', '5');
  const { code, computed } = (await definitionsOf(file('JSON.parse(process.env.MIN)'))).bundle;
  const store = memoryStore();
  await applyDefinitions(store, loadDefinitions({ format: 1, code, computed }));
  await sendRecords(store, 's', records(1, 10));
  expect(await served(store, 'big')).toBe(10);
  return store;
}

describe.each([
  ['throws', 'not JSON'],
  ['means something else', '0'],
])('when the stored file %s', (_, min) => {
  async function broken() {
    const store = await releasedStore();
    vi.stubEnv('MIN', min);
    return { store, corrected: await definitionsOf(file('0')) };
  }

  test('commands say what to do', async () => {
    const { store } = await broken();
    await expect(served(store, 'all')).rejects.toThrow(/no longer loads.*headwater apply/);
    await expect(rebuild(anotherProcess(store))).rejects.toThrow(/no longer loads/);
  });

  test('a corrected one is planned and applied, and unchanged views serve throughout', async () => {
    const { store, corrected } = await broken();
    const kept = (await store.registry.refresh()).serving!.views.all;
    const plan = await planChanges(anotherProcess(store), corrected);
    expect(plan.views).toMatchObject([{ name: 'big', backfill: true }]);
    expect(plan.warnings).toEqual([expect.stringContaining('no longer loads')]);

    await registerRelease(anotherProcess(store), corrected);
    await sendRecords(anotherProcess(store), 's', records(100));
    expect(await served(store, 'all')).toBe(111);
    await expect(served(store, 'big')).rejects.toThrow('still being filled');
    await finishChanges(anotherProcess(store));
    expect([await served(store, 'all'), await served(store, 'big')]).toEqual([111, 111]);
    expect((await store.registry.refresh()).serving!.views.all).toEqual(kept);
  });

  test.each([true, false])('rebuild takes a corrected one (registry lost: %s)', async (isLost) => {
    const { store, corrected } = await broken();
    if (isLost) await store.online.delete([REGISTRY_KEY]);
    await rebuild(anotherProcess(store), undefined, {
      correction: (own, state) => withCorrected(own, state, corrected),
    });
    expect([await served(store, 'all'), await served(store, 'big')]).toEqual([11, 11]);
  });
});

test('the same file and variable, applied over format 1, refills nothing', async () => {
  const store = await releasedStore();
  const { views } = (await store.registry.refresh()).serving!;
  await applyDefinitions(anotherProcess(store), await definitionsOf(file('JSON.parse(process.env.MIN)')));
  vi.stubEnv('MIN', '0');
  expect((await store.registry.refresh()).serving!.views).toEqual(views);
  expect(await served(store, 'big')).toBe(10);
});

test('a plan counts the old records that a new computed column throws on', async () => {
  const { store, send, apply } = await project(file('0'));
  await send('s', [...records(1, 2), { x: 3, code: 'abc', ts: '2025-01-02' }]);
  const text = file('0', `size: { type: 'int', value: (e) => e.code.length }, one: { type: 'int', value: () => 1 }`);
  expect((await planChanges(store, await definitionsOf(text))).warnings).toEqual([
    expect.stringMatching(/"size" throws on 2 of 3 records.*will be rejected.*2025-01-01.* code=null: Cannot read/),
  ]);
  await apply(text);
  expect((await planChanges(store, await definitionsOf(text))).warnings).toEqual([]);
});
