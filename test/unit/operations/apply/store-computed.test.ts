import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { applyDefinitions, registerRelease } from '../../../../src/operations/apply/apply.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { finishChanges } from '../../../../src/operations/finish-changes.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { listManifests } from '../../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { agreed, change, everythingIn, ORDERS, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { definitionsOf, iso, project } from '../../../support/project.js';

const ann = { user: 'ann' };

/** Its function never gives the same value twice, so any second run shows. */
const drawing = (scale: number, type = 'float') =>
  shop({
    source: `computed: { draw: { type: '${type}', value: () => Math.ceil(${scale} * (1 + Math.random())) } },`,
    features: `drawn: hw.sum('draw', { window })`,
  });

async function filled(text = shop()) {
  const p = await project(text);
  for (let sent = 0; sent < 3; sent++) await p.send('events', [purchase(p.store, 'ann')]);
  await p.load('events', [purchase(p.store, 'ann')]);
  return p;
}

test('a computed added later runs once for each record, whatever write the apply crashes at', {
  tags: 'slow',
}, async () => {
  const p = await filled();
  const definitions = await definitionsOf(drawing(1e6));
  expect(await throughCrashes(p.store, (store) => applyDefinitions(store, definitions))).toBeGreaterThan(5);
  const [{ drawn }] = await agreed(p, 'users', ann);
  expect(drawn).toBeGreaterThan(4e6);
  await compactSource(p.store, 'events');
  expect(await agreed(p, 'users', ann)).toMatchObject([{ drawn }]);
});

test("an edited function's old values stay, for the serving release, saved sets and a revert", {
  tags: 'slow',
}, async () => {
  const p = await filled(drawing(1e6));
  const [before] = await agreed(p, 'users', ann);
  const at = iso(p.store.clock.now());
  const [{ id }] = await listManifests(p.store.objects);

  await registerRelease(p.store, await definitionsOf(drawing(1e9, 'int')));
  expect((await compactSource(p.store, 'events')).written).toBeGreaterThan(1);
  expect(await agreed(p, 'users', ann)).toEqual([before]);
  await finishChanges(p.store);
  expect((await agreed(p, 'users', ann))[0].drawn).toBeGreaterThan(4e9);

  await p.apply(drawing(1e12));
  const out = `${p.folder}/again.jsonl`;
  await reproduceTrainingSet(p.store, { id, out });
  expect(JSON.parse(readFileSync(out, 'utf8'))).toEqual({ ...before, at });
  await p.apply(drawing(1e6));
  expect(await agreed(p, 'users', ann)).toEqual([before]);
});

test('a file too large for a scheduled run waits for one by hand', async () => {
  const p = await filled();
  await registerRelease(p.store, await definitionsOf(drawing(1e6)));
  const warnings: string[] = [];
  const limited = { largestBytes: 0, warn: (message: string) => warnings.push(message) };
  await compactSource(p.store, 'events', limited);
  expect((await compactSource(p.store, 'events', limited)).written).toBe(0);
  const warning = expect.stringMatching(/^history\/hw_source=events\/.*too large.*Run "headwater compact"/);
  expect(warnings).toEqual([warning, warning]);
  expect((await compactSource(p.store, 'events')).written).toBe(2);
  await finishChanges(p.store);
  await agreed(p, 'users', ann);
});

test("an erasure reaches the values that are kept of a change stream's old function", async () => {
  const tagging = (tag: string) =>
    ORDERS.replace(
      'primaryKey:',
      `computed: { tag: { type: 'string', value: (row) => '${tag}' + row.user } }, primaryKey:`,
    );
  const p = await project(tagging('old:'));
  for (const [index, user] of ['ann', 'erased-person', 'bob'].entries())
    await p.send('orders', [change(p.store, index === 0 ? 'c' : 'u', { id: 1, user, total: 1 })]);
  await p.apply(tagging('new:'));
  const stored = await everythingIn(p.store);
  for (const tag of ['old:erased-person', 'new:erased-person']) expect(stored).toContain(tag);
  await forget(p.store, { pairs: [['user', 'erased-person']], warn: () => {} });
  expect(await everythingIn(p.store)).not.toContain('erased-person');
  expect(await agreed(p, 'spend', ann, { user: 'bob' })).toMatchObject([{ spent: 0 }, { spent: 1 }]);
});
