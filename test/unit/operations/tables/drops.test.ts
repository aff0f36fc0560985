import { expect, test } from 'vitest';
import { importDrops, pruneReceipts, waitingDrops } from '../../../../src/operations/tables/drops.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { DAY, purchase, shop } from '../../../support/lifecycle.js';
import { jsonl, project } from '../../../support/project.js';

async function withDrops(...names: string[]) {
  const { store } = await project(shop());
  for (const name of names) await store.objects.put(`drops/events/${name}`, Buffer.from(jsonl([purchase(store, 'u')])));
  return store;
}

test('a receipt lasts as long as its file, and a week at least', async () => {
  const store = await withDrops('a.jsonl', 'b.jsonl');
  await importDrops(store, 'events', 0);
  await store.objects.delete(['drops/events/a.jsonl']);
  for (const receipts of [2, 1]) {
    store.clock.time += 4 * DAY;
    await pruneReceipts(store, 'events');
    expect(await store.objects.list('receipts/')).toHaveLength(receipts);
  }
  expect(await waitingDrops(store.objects, 'events')).toEqual([]);
});

test('files that need several imports wait for the next turn once time is up', async () => {
  const store = await withDrops('a.jsonl', 'b.parquet');
  await importDrops(store, 'events', 0, Deadline.after(store.clock, 0));
  expect(await waitingDrops(store.objects, 'events')).toMatchObject([{ key: 'drops/events/b.parquet' }]);
});
