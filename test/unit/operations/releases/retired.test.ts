import { expect, test } from 'vitest';
import { dropRetired, dropUnused, retireIfUnused } from '../../../../src/operations/releases/retired.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { everythingIn, shop } from '../../../support/lifecycle.js';
import { project } from '../../../support/project.js';
import { keysUnder } from '../../../support/store-contracts.js';

/** Each page that is scanned takes a minute. */
async function withSlowScans() {
  const { store } = await project(shop());
  const scan = store.online.scan.bind(store.online);
  const scanned = { keys: 0 };
  store.online.scan = async function* (...args) {
    for await (const page of scan(...args)) {
      scanned.keys += page.keys.length;
      await store.clock.sleep(60_000);
      yield page;
    }
  };
  const retire = async (view: string, count: number) => {
    const keys = Array.from({ length: count }, (_, index) => `state/${view}/1/["key${index}"]`);
    await store.online.put(keys.map((key) => ({ key, data: new Uint8Array(), version: 'a' })));
    await retireIfUnused(store, view, 1);
  };
  const oneTurn = () => dropRetired(store, 0, Deadline.after(store.clock, 60_000));
  const left = () => [...store.online.items.keys()].filter((key) => key.startsWith('state/')).length;
  return { store, scanned, retire, oneTurn, left };
}

test('one scan serves all that is due, across turns and however many processes try', async () => {
  const { store, scanned, retire, oneTurn, left } = await withSlowScans();
  const kept = Array.from({ length: 1500 }, (_, index) => `state/a-kept/1/${index}`);
  await store.online.put(kept.map((key) => ({ key, data: new Uint8Array(), version: 'a' })));
  await retire('b', 1000);
  await retire('c', 1000);
  await Promise.all([oneTurn(), oneTurn(), oneTurn()]);
  expect(scanned.keys).toBe(1000);
  for (let turn = 0; turn < 5; turn++) await oneTurn();
  expect([scanned.keys, left()]).toEqual([3500, 1500]);
  expect((await store.registry.refresh()).retired).toEqual([]);
  expect(await keysUnder(store.online, 'schedule/')).toEqual([]);
});

test.each(['a', 'b'])('a generation retired behind a scan is wholly deleted: %s', async (view) => {
  const { store, retire, oneTurn, left } = await withSlowScans();
  await retire('b', 1500);
  await retire('c', 1500);
  await oneTurn();
  await retire(view, 1500);
  for (let turn = 0; turn < 5; turn++) await oneTurn();
  expect([left(), (await store.registry.refresh()).retired]).toEqual([0, []]);
});

test('dropping unused state leaves no key in a scan that had stopped', async () => {
  const { store, retire, oneTurn } = await withSlowScans();
  await retire('b', 1500);
  await oneTurn();
  await dropUnused(store);
  expect(await everythingIn(store)).not.toMatch(/key\d/);
});
