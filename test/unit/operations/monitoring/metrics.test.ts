import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { collectorHandler } from '../../../../functions/handlers/collector.js';
import { embeddedMetrics, logStreamSink } from '../../../../src/adapters/aws/log-stream.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { readActivity } from '../../../../src/operations/monitoring/activity.js';
import { rejectsByReason } from '../../../../src/operations/monitoring/backlog.js';
import { PrometheusMetrics } from '../../../../src/operations/monitoring/prometheus.js';
import { lookup } from '../../../../src/pipeline/lookup/lookup.js';
import { observed } from '../../../../src/pipeline/lookup/observe.js';
import { iso } from '../../../support/project.js';
import { watchedProject } from '../../../support/watched.js';

test('traffic is counted, and a commit finished after a crash shows its real freshness', async () => {
  const shop = await watchedProject();
  const { store } = shop;
  const metrics = new PrometheusMetrics();
  Object.assign(store, { metrics });
  await shop.load('clicks', [shop.click('imported', 1)]);
  const twice = shop.click('u1', 1);
  const late = { ...shop.click('u1', 1), ts: iso(store.clock.time - 3_600_000) };
  await shop.send('clicks', [twice, twice, late, { ts: 'soon' }]);
  await shop.stream('a', [{ ts: 'later' }]);
  await shop.crashing(() => shop.stream('a', [shop.click('u1', 1)]));
  store.clock.time += 45_000;
  await runMaintenance(store);
  await shop.ask('activity', { user: 'u1' }, { user: 'nobody' });

  expect(metrics.text().split('\n')).toEqual(
    expect.arrayContaining([
      '# TYPE headwater_freshness_seconds histogram',
      'headwater_records_accepted_total{source="clicks"} 4',
      'headwater_records_late_total{source="clicks"} 1',
      'headwater_records_repeated_total{source="clicks"} 1',
      'headwater_records_rejected_total{source="clicks"} 2',
      'headwater_write_failures_total{source="clicks"} 1',
      'headwater_freshness_seconds_bucket{source="clicks",le="30"} 1',
      'headwater_freshness_seconds_bucket{source="clicks",le="+Inf"} 2',
      'headwater_freshness_seconds_sum{source="clicks"} 45',
      'headwater_lookup_latency_seconds_count 1',
      'headwater_unknown_keys_total 1',
    ]),
  );

  const activity = await readActivity(store);
  const sum = (counts) => counts.reduce((total, count) => total + count);
  expect([activity.counted, activity.late, activity.repeated].map(sum)).toEqual([2, 1, 1]);
  expect(activity).toMatchObject({ freshnessP99Ms: 45_000, loggedLookups: 2 });
  const { groups } = await rejectsByReason(store.objects, { warn: expect.fail });
  expect(groups).toMatchObject([{ source: 'clicks', count: 2, reason: expect.stringContaining('"ts"') }]);
});

test('an embedded metric has one dimension and at most 100 values, the greatest among them', () => {
  const lines = [];
  const Freshness = Array.from({ length: 1000 }, (_, index) => 1000 - index);
  const metrics = embeddedMetrics('Features', (line) => lines.push(JSON.parse(line)));
  metrics.record({ Freshness, BatchTime: [], RecordsLate: 0 }, 'clicks');
  expect(lines).toEqual([
    {
      _aws: {
        Timestamp: expect.any(Number),
        CloudWatchMetrics: [
          {
            Namespace: 'Headwater',
            Dimensions: [['Store']],
            Metrics: [
              { Name: 'Freshness', Unit: 'Milliseconds' },
              { Name: 'RecordsLate', Unit: 'Count' },
            ],
          },
        ],
      },
      Store: 'Features',
      source: 'clicks',
      Freshness: Array.from({ length: 100 }, (_, index) => 10 * (index + 1)),
      RecordsLate: 0,
    },
  ]);
});

test('lookups reach the audit through a log stream, once however often they are delivered', async () => {
  const shop = await watchedProject();
  const { store } = shop;
  const messages = ['START headwaterLookup', '{"headwaterLookup":{"format":1,"at'];
  const sink = logStreamSink((line) => messages.push(line));
  await observed(store, (set, rows) => lookup(store, set, rows), { rate: 1, sink })('shop', [
    { user: 'a\nb' },
    { user: 'c' },
  ]);
  const logEvents = messages.map((message, id) => ({ id, message }));
  const event = { awslogs: { data: gzipSync(JSON.stringify({ logEvents })).toString('base64') } };
  await collectorHandler(store.objects)(event);
  await collectorHandler(store.objects)(event);
  expect(await shop.audit()).toMatchObject({ checked: 2, matched: 2 });
});
