import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { parquetReadObjects } from 'hyparquet';
import { expect, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { HttpApi } from '../../src/apps/client/http.js';
import { apiSigner } from '../../src/apps/client/signing.js';
import { headwater } from '../support/emulator/cli.js';
import { freshKey, STACK } from '../support/emulator/deployment.js';
import { iso, jsonl, tempFolder } from '../support/project.js';

const DAY = 86_400_000;

test('the recommender is materialized to S3, exported, and served in both formats', async () => {
  const { store, bucket, url } = await openStack(STACK);
  const folder = tempFolder();
  const [user_id, session_id, item] = ['user', 'session', 'item'].map(freshKey);
  const today = Date.now() - (Date.now() % DAY);
  const actions = [
    { action: 'order', amount: 5, ts: iso(today - 3 * DAY) },
    { action: 'view', session_id, item_id: `${item}-7`, ts: iso(Date.now() - 1000) },
  ];
  writeFileSync(
    path.join(folder, 'actions.jsonl'),
    jsonl(actions.map((action) => ({ action_id: freshKey('a'), user_id, rating: null, ...action }))),
  );
  await headwater('--stack', STACK, 'import', 'actions', path.join(folder, 'actions.jsonl'));

  const { location } = await headwater('--stack', STACK, 'materialize', 'shopper_spending');
  expect(location).toBe(`s3://${bucket}/materialized/shopper_spending/`);
  const day = await store.objects.get(
    `materialized/shopper_spending/feature_date=${iso(today).slice(0, 10)}/rows.parquet`,
  );
  const rows = await parquetReadObjects({ file: new Uint8Array(day).buffer });
  expect(rows.filter((row) => row.user_id === user_id)).toMatchObject([{ feature_ts: new Date(today), orders_7d: 1n }]);
  await headwater('--stack', STACK, 'export', 'feast', '--out', folder);
  expect(readFileSync(path.join(folder, 'headwater_features.py'), 'utf8')).toContain(location);

  const api = new HttpApi(url, apiSigner(url));
  const candidates = Array.from({ length: 100 }, (_, index) => ({ user_id, session_id, item_id: `${item}-${index}` }));
  const ranked = await api.read('v1/features/ranking', JSON.stringify({ rows: candidates }));
  expect(ranked.rows).toMatchObject(
    candidates.map((_, index) => ({ views_1h: Number(index === 7), orders_7d: 1, session_last_actions: ['view'] })),
  );
  const request = { features: ['shopper_spending:orders_7d'], entities: { user_id: [user_id] } };
  expect((await api.read('get-online-features', JSON.stringify(request))).results[1].values).toEqual([1]);
});
