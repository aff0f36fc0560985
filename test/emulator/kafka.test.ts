/** The deployed MSK handler. The emulator never polls Kafka, so the function is invoked with AWS's event. */
import { randomInt } from 'node:crypto';
import { expect, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { createClient } from '../../src/apps/client/index.js';
import { failedBatch, kafkaEvent, pg } from '../support/changes.js';
import { headwater } from '../support/emulator/cli.js';
import { invoke, STACK } from '../support/emulator/deployment.js';

const TOPIC = 'shop.public.orders';

test('updates, deletes, replays and a redriven failure leave the table as it stands', async () => {
  const [customer_id, partition] = [randomInt(2 ** 30), randomInt(2 ** 30)];
  const created_at = (Date.now() - 60_000) * 1000;
  const order = (n: number, unit_price: string) => ({
    id: customer_id * 10 + n,
    customer_id,
    quantity: 1,
    unit_price,
    created_at,
  });
  const log = [
    pg(0, 'c', null, order(1, 'JxA=')),
    pg(1, 'c', null, order(2, 'TiA=')),
    pg(2, 'u', null, order(2, 'E4g=')),
    pg(3, 'd', { id: order(1, '').id }, null),
    undefined,
    pg(4, 'c', null, order(3, 'JxA=')),
  ].map((value, offset) => ({ value, offset, partition }));
  const client = createClient({ stack: STACK });
  const totals = async () => {
    const row = await client.get('customer_orders', { customer_id });
    return [row.order_count_30d, row.total_spend_30d, row.avg_order_value_30d];
  };

  await invoke('Aggregator-orders', kafkaEvent(TOPIC, log.slice(0, 2)));
  expect(await totals()).toEqual([2, 300, 150]);
  await invoke('Aggregator-orders', kafkaEvent(TOPIC, log.slice(1, 5)));
  await invoke('Aggregator-orders', kafkaEvent(TOPIC, log.slice(0, 3)));
  expect(await totals()).toEqual([1, 50, 50]);

  const { failures, topics } = await openStack(STACK);
  const { handler } = topics.find(({ source }) => source === 'orders');
  await failures.put(`aws/lambda/${partition}`, failedBatch(kafkaEvent(TOPIC, log.slice(3)), Date.now(), handler));
  await headwater('--stack', STACK, 'redrive', 'orders');
  expect(await totals()).toEqual([2, 150, 75]);
  expect(await failures.list(`aws/lambda/${partition}`)).toEqual([]);
});
