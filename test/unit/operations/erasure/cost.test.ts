import { expect, test } from 'vitest';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { agreed, DAY, everythingIn, interrupted, purchase, shop } from '../../../support/lifecycle.js';
import { project } from '../../../support/project.js';

/** Leaves out the empty commits, after `last`, that fence the log. */
async function filesWritten(p, user: string, last: number): Promise<string[]> {
  const written = [];
  const watched = interrupted(p.store, (call, key) => {
    const range = /hw_log=.*\/0*(\d+)-0*(\d+)\.parquet$/.exec(String(key));
    if (call !== 'objects.delete' && range && Number(range[1]) <= last) written.push(`${range[1]}-${range[2]}`);
  });
  await forget(watched, { pairs: [['user', user]], warn: () => {} });
  expect(await everythingIn(p.store)).not.toContain(user);
  return written;
}

test('small commits that an erasure touches are rewritten as one file', async () => {
  const p = await project(shop());
  for (let sent = 1; sent <= 40; sent++)
    await p.send('events', [purchase(p.store, sent % 3 === 0 ? 'erased-one' : 'bob')]);
  expect(await filesWritten(p, 'erased-one', 40)).toEqual(['3-39']);
  expect(await agreed(p, 'users', { user: 'bob' })).toMatchObject([{ n: 27 }]);
});

test('compacted files that an erasure does not touch are left alone, by later compactions too', async () => {
  const p = await project(shop());
  for (const user of ['ann', 'erased-one', 'bob', 'cy']) {
    for (let sent = 0; sent < 2; sent++) await p.send('events', [purchase(p.store, user)]);
    p.store.clock.time += DAY;
  }
  await compactSource(p.store, 'events');
  expect(await filesWritten(p, 'erased-one', 8)).toEqual(['3-4']);
  p.store.clock.time += 2 * DAY;
  // The last day's two commits, and two that fenced the log a day later.
  expect(await compactSource(p.store, 'events')).toEqual({ merged: 4, written: 2 });
  expect(await agreed(p, 'users', { user: 'ann' }, { user: 'bob' })).toMatchObject([{ n: 2 }, { n: 2 }]);
});
