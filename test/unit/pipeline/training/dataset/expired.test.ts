import { expect, test } from 'vitest';
import { materialize } from '../../../../../src/extensions/materialize/materialize.js';
import { fileWarnings } from '../../../../../src/operations/apply/file-warnings.js';
import { explain } from '../../../../../src/operations/audit/explain.js';
import { expireEvents } from '../../../../../src/operations/maintenance/retention.js';
import { WORKER_LIMITS } from '../../../../../src/pipeline/jobs/limits.js';
import { localRunner } from '../../../../../src/pipeline/jobs/steps.js';
import { buildThroughJob } from '../../../../../src/pipeline/training/jobs/remote.js';
import { TRAINING_JOB } from '../../../../../src/pipeline/training/jobs/training-steps.js';
import { expiredBefore } from '../../../../../src/storage/history/revisions.js';
import { definitionsOf, iso } from '../../../../support/project.js';
import { trainingProject } from '../../../../support/training.js';

const DAY = 86_400_000;
const features = (retention: string, long = '20d') => `
  export const events = hw.eventSource({
    name: 'events', timestamp: 'ts', retention: '${retention}', schema: { k: 'string', v: 'int', ts: 'timestamp' },
  });
  export const sums = hw.featureView({
    name: 'sums', source: events, keys: ['k'],
    features: { short: hw.sum('v', { window: hw.rolling('1d') }), long: hw.sum('v', { window: hw.rolling('${long}') }) },
  });`;

async function expired() {
  const p = await trainingProject(features('30d'));
  const ago = (days: number) => iso(p.store.clock.time - days * DAY);
  await p.load(
    'events',
    [1, 25, 35, 45].map((days) => ({ k: 'a', v: 1, ts: ago(days) })),
  );
  await expireEvents(p.store, 'events');
  const before = await expiredBefore(p.store.objects, 'events');
  const labelsAt = (...times: number[]) => times.map((time) => ({ k: 'a', at: iso(time) }));
  return { ...p, ago, before, labelsAt, whole: before + 20 * DAY };
}

const ofRetention = ({ warnings }) => warnings.filter((warning) => warning.includes('retention'));

test('a training set counts the labels, and names the features, that reach deleted events', async () => {
  const { build, reproduce, labelsAt, before, whole } = await expired();
  const built = await build('sums', labelsAt(whole - 1, whole, whole - DAY));
  expect(ofRetention(built)).toEqual([
    `2 of 3 labels have windows that reach events of "events" that its retention deleted, from before ${iso(before)}. So long of "sums" may differ from what lookups gave.`,
  ]);
  expect((await reproduce(built.id)).warnings).toEqual(built.warnings);
  expect(ofRetention(await build('sums', labelsAt(before)))[0]).toContain('So short, long of');
  expect(ofRetention(await build('sums', labelsAt(whole)))).toEqual([]);
  expect(ofRetention(await build('sums:short', labelsAt(whole - DAY)))).toEqual([]);
});

test('a job warns as one process does, also of rows that are missing', { tags: 'slow' }, async () => {
  const { store, folder, build, write, labelsAt, whole, ago } = await expired();
  const runner = localRunner(store, async () => TRAINING_JOB, { ...WORKER_LIMITS, taskBytes: 1000 });
  const job = (options) => buildThroughJob(store, runner, { set: 'sums', out: `${folder}/job.jsonl`, ...options });
  const labels = labelsAt(...Array.from({ length: 16 }, (_, index) => whole + index - 12));
  const local = ofRetention(await build('sums', labels));
  expect(local).toEqual([expect.stringContaining('12 of 16 labels')]);
  expect(ofRetention(await job({ labels: [write(labels)], timestamp: 'at' }))).toEqual(local);

  const grid = { every: '1d', from: ago(44), to: ago(42) };
  const empty = await build('sums', undefined, grid);
  expect([empty.rows, ofRetention(empty)]).toEqual([0, [expect.stringContaining('may have no row')]]);
  expect(ofRetention(await job(grid))).toEqual(ofRetention(empty));
});

test('explain and materialize warn too', async () => {
  const { store, whole } = await expired();
  const explained = async (at: number) =>
    (await explain(store, { set: 'sums', row: { k: 'a' }, at, limit: 1 })).warnings;
  expect(await explained(whole - 1)).toEqual([expect.stringContaining('So long of "sums"')]);
  expect(await explained(whole)).toEqual([]);
  const request = { view: 'sums', sampleMs: 10 * DAY };
  expect((await materialize(store, request)).warnings).toEqual([expect.stringContaining(`times before ${iso(whole)}`)]);
  store.clock.time += DAY;
  expect((await materialize(store, request)).warnings).toBeUndefined();
});

test('a longer retention brings nothing back, and a longer window is warned of', async () => {
  const { store, apply, load, ago, before } = await expired();
  await apply(features('90d'));
  await load('events', [{ k: 'a', v: 1, ts: ago(100) }]);
  expect(await expireEvents(store, 'events')).toBe(1);
  const warnings = await fileWarnings(
    store,
    await store.registry.refresh(),
    await definitionsOf(features('90d', '60d')),
  );
  expect(warnings).toEqual([expect.stringContaining(`sums: its windows reach past ${iso(before)}`)]);
});
