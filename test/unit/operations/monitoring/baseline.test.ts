import { expect, test } from 'vitest';
import { logModel } from '../../../../src/extensions/models/log.js';
import { chooseBaseline } from '../../../../src/operations/monitoring/baseline.js';
import { readStats } from '../../../../src/operations/monitoring/stats.js';
import { localRunner } from '../../../../src/pipeline/jobs/steps.js';
import { newId } from '../../../../src/pipeline/training/dataset/manifest.js';
import { jobFromBody } from '../../../../src/pipeline/training/jobs/submission.js';
import { jobState, submitJob } from '../../../../src/pipeline/training/jobs/training-job.js';
import { TRAINING_JOB } from '../../../../src/pipeline/training/jobs/training-steps.js';
import { ALWAYS, watchedProject } from '../../../support/watched.js';

const set = (id: string, more = {}) => ({ id, set: 'shop', rows: 100, label: 'y', ...more });
const model = (trainingSet: string, createdAt: number, ...aliases: string[]) => ({ trainingSet, createdAt, aliases });

test.each([
  ['the newest', [set('a'), set('b')], [], 'b'],
  ['not a small one', [set('a', { label: null }), set('b', { rows: 99 })], [], 'a'],
  ['not one with no label', [set('a'), set('b', { label: null })], [], 'a'],
  ['never rows that were scored', [set('a', { scoring: true })], [], undefined],
  [
    "an aliased model's, however small",
    [set('a', { rows: 3 }), set('b')],
    [model('a', 1, 'canary'), model('b', 2)],
    'a',
  ],
  ["the production model's", [set('a'), set('b')], [model('a', 1, 'production'), model('b', 2, 'canary')], 'a'],
  [
    "not another set's, or a deleted one",
    [set('a'), set('b', { set: 'other' })],
    [model('b', 1, 'x'), model('c', 2, 'x')],
    'a',
  ],
])('the baseline is %s', (_, manifests, models, id) => {
  expect(chooseBaseline('shop', manifests, models).manifest?.id).toBe(id);
});

test('stats name their baseline, and say which side has too few rows', { tags: 'slow' }, async () => {
  const { store, ask } = await watchedProject();
  const users = (length: number) => Array.from({ length }, (_, index) => ({ user: `u${index}` }));
  const runner = localRunner(store, async () => TRAINING_JOB);
  async function build(rows: number, more = {}) {
    store.clock.time += 1000;
    const id = newId(store.clock);
    const job = await jobFromBody(store, id, { set: 'activity', labels: users(rows), asOf: 'now', ...more });
    await submitJob(store, runner, id, job);
    await expect.poll(async () => (await jobState(store, runner, id)).state, { timeout: 20_000 }).toBe('succeeded');
    return id;
  }
  const stats = async () => {
    const [{ features, ...rest }] = (await readStats(store, ALWAYS)).sets;
    return { ...rest, tooFew: features[0].tooFew };
  };

  await ask('activity', ...users(99));
  const tiny = await build(3);
  const warnings = [expect.stringContaining('has 3 rows, too few')];
  expect(await stats()).toMatchObject({ trainingSet: tiny, model: null, tooFew: 'training', warnings });
  const full = await build(100);
  await build(100, { scoring: true });
  expect(await stats()).toMatchObject({ trainingSet: full, tooFew: 'lookups', warnings: [] });
  await ask('activity', ...users(1));
  expect(await stats()).toMatchObject({ tooFew: null });
  await logModel(store, { name: 'churn', trainingSet: tiny, aliases: ['production'] });
  expect(await stats()).toMatchObject({ trainingSet: tiny, model: 'churn@1', tooFew: 'training' });
});
