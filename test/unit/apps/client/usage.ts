// Compiled by types.test.ts, and never run.
import { expectTypeOf } from 'vitest';
import { activity, churn, events, profile } from '../../../../examples/churn/features.js';
import { createClient } from '../../../../src/apps/client/index.js';

const client = createClient({ stack: 'Features' });

const row = await client.get(churn, { user_id: 'u1', subscription_tier: 'pro' });
expectTypeOf(row.user_id).toEqualTypeOf<string | null>();
expectTypeOf(row.event_count_30d).toEqualTypeOf<number>();
expectTypeOf(row.last_event_ts).toEqualTypeOf<Date | null>();
expectTypeOf((await client.lookup(activity, [{ user_id: null }])).rows[0]!.last_platform).toEqualTypeOf<
  string | null
>();
expectTypeOf(await client.get('churn', { anything: 1 })).toEqualTypeOf<Record<string, unknown>>();

await client.send(events, [{ user_id: 'u1', event_ts: new Date() }], { partitionBy: 'user_id' });
await client.send(profile, [{ user_id: 'u1', updated_at: '2026-01-05', subscription_tier: null }]);
await client.send('user_events', [{ anything: 1 }], { partitionBy: 'anything' });

// @ts-expect-error: no such feature
row.event_count_31d;
// @ts-expect-error: the key is missing
await client.get(churn, {});
// @ts-expect-error: the key is a string
await client.get(churn, { user_id: 1 });
// @ts-expect-error: a source cannot be looked up
await client.get(events, { user_id: 'u1' });
// @ts-expect-error: the timestamp is missing
await client.send(events, [{ user_id: 'u1' }]);
// @ts-expect-error: no such column
await client.send(events, [{ event_ts: 0, revenu: 1 }]);
// @ts-expect-error: no such column
await client.send(events, [], { partitionBy: 'user' });
