import { expect, test } from 'vitest';
import { edited, shop } from '../../../support/shop.js';

test('lineage goes both ways, and only through the features that were used', async () => {
  const { log, call } = await shop();
  const { trainingSet } = (await log('m', ['mean'], undefined, ['production'])).model;
  await log('other', ['gross']);
  const around = (name: string) => call(`GET /v1/lineage?name=${name}`);
  expect(await around('m@production')).toMatchObject({
    focus: ['model:m@1'],
    upstream: [
      'source:orders',
      'view:spend',
      'feature:spend:n',
      'feature:spend:total',
      'feature:spend:mean',
      'set:checkout',
      `trainingSet:${trainingSet}`,
    ],
    downstream: [],
  });
  const models = async (name: string) =>
    (await around(name)).downstream.filter((id: string) => id.startsWith('model:'));
  expect(await models('spend:total')).toEqual(['model:m@1']);
  expect(await models('last_kind')).toEqual([]);
  expect(await models('view:shops')).toEqual([]);
  for (const name of ['orders', 'checkout']) expect(await models(name)).toEqual(['model:m@1', 'model:other@1']);
  expect((await around('spnd')).error.message).toContain('Did you mean "spend"?');
});

test('what was dropped stays in the graph, and the model says so', async () => {
  const { log, call, apply } = await shop();
  await log('m', [], undefined, [], { set: 'spend:n,spend:last_kind' });
  await apply(edited('last_kind:', 'latest_kind:'));
  const { nodes, edges } = await call('GET /v1/lineage');
  const byId = new Map<string, object>(nodes.map((node: { id: string }) => [node.id, node]));
  expect(nodes.filter((node: object) => 'dropped' in node)).toMatchObject([{ id: 'feature:spend:last_kind' }]);
  expect(byId.get('model:m@1')).toMatchObject({ changed: ['last_kind'] });
  for (const { from, to } of edges) expect([byId.has(from), byId.has(to)]).toEqual([true, true]);
});

test('search finds features by name, description, tag and owner', async () => {
  const { call } = await shop();
  const found = async (text: string) =>
    (await call(`GET /v1/search?q=${encodeURIComponent(text)}`)).features.map(({ name }: { name: string }) => name);
  expect(await found('TOTAL')).toEqual(['spend:total', 'spend:mean']);
  expect(await found('cafe')).toEqual(['spend:total']);
  expect(await found('retail')).toEqual(['shops:visits']);
  expect(await found('sales money last_')).toEqual(['spend:last_kind', 'spend:last_ts']);
  expect(await found('stretch')).toEqual(['checkout:stretch']);
  expect(await found('.*')).toEqual([]);
  expect((await call('GET /v1/search?q=%20')).status).toBe(400);
});
