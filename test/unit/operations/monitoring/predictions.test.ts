import { expect, test } from 'vitest';
import { ModelServer } from '../../../../src/extensions/models/predict.js';
import { audit } from '../../../../src/operations/audit/audit.js';
import { LookupLogWriter } from '../../../../src/operations/audit/log-writer.js';
import { readStats } from '../../../../src/operations/monitoring/stats.js';
import { edited, shop } from '../../../support/shop.js';
import { ALWAYS } from '../../../support/watched.js';

test("a model's lookups are audited and described, though each reads only part of its set", async () => {
  const { store, log, apply } = await shop();
  await log('plain', ['n']);
  await log('stretchy', ['stretch']);
  await apply(edited('/* more lookups */', '{ from: shops }'));
  const writer = new LookupLogWriter(store.objects, expect.fail);
  const server = new ModelServer(store, {}, { rate: 1, sink: writer.sink });
  await server.inputs('plain', [{ user: 'ann' }, { user: 'bob' }]);
  await server.inputs('stretchy', [
    { user: 'bob', basket: 1 },
    { user: 'ann', basket: 10.1 },
  ]);
  await writer.flush();

  expect(await audit(store, ALWAYS)).toMatchObject({ checked: 4, matched: 4, skipped: 0 });
  const [{ features }] = (await readStats(store, ALWAYS)).sets;
  const counts = Object.fromEntries(features.map(({ name, count }) => [name, count]));
  expect([counts.n, counts.stretch, counts.visits]).toEqual([4, 2, undefined]);
});
