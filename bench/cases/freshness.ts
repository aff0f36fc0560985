/** From sending an event to the first lookup that shows it. */
import { strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { seeded } from '../../src/operations/cost/random.js';
import type { Answer } from '../../src/pipeline/lookup/lookup.js';
import { exampleFile, SOURCE, shopEvent } from '../data/churn.js';
import { writeFeatures } from '../harness/cache.js';
import { type Case, type Outcome, percentile, type Run, repeat } from '../harness/case.js';
import { startDev } from '../harness/commands.js';
import { postJson } from '../harness/http.js';
import { startBroker } from '../harness/support.mjs';

const USERS = 20;
const PATIENCE_MS = 240_000;

async function measure(
  run: Run,
  way: string,
  url: string,
  send: (event: object) => Promise<unknown>,
): Promise<Outcome> {
  const random = seeded(1);
  const counts = new Map<string, number>();
  async function probe(): Promise<number> {
    // So that sending does not fall into step with a consumer's polls.
    await sleep(random.int(1, 20));
    const event = shopEvent(random, random.int(1, USERS), Date.now());
    const count = (counts.get(event.user_id) ?? 0) + 1;
    counts.set(event.user_id, count);
    const start = performance.now();
    await send(event);
    while (performance.now() - start < PATIENCE_MS) {
      const { rows } = await postJson<Answer>(`${url}/v1/features/churn`, { rows: [{ user_id: event.user_id }] });
      const elapsed = performance.now() - start;
      if (rows[0]!.last_event_ts === event.event_ts) {
        strictEqual(rows[0]!.event_count_30d, count);
        return elapsed;
      }
      await sleep(1);
    }
    throw new Error(`An event sent ${way} never showed.`);
  }
  await repeat(run.sized(1, 20), probe);
  const rounds = await repeat(run.runs, () => repeat(run.sized(10, 200), probe));
  const finding = (rank: number) => ({
    work: `freshness ${way}, p${rank}`,
    unit: 'ms',
    ours: { values: rounds.map((times) => percentile(times, rank / 100)) },
    target: { most: 1000 },
  });
  return { findings: [finding(50), finding(99)], agreed: rounds.flat().length };
}

function startChurn(run: Run, flags?: readonly string[]): Promise<string> {
  writeFeatures(run.folder, `export * from ${JSON.stringify(exampleFile('churn'))};`);
  return startDev(run, flags);
}

export const embedded: Case = async (run) => {
  const url = await startChurn(run);
  return measure(run, 'over HTTP', url, (event) => postJson(`${url}/v1/sources/${SOURCE}/events`, [event]));
};

export const throughKafka: Case = async (run) => {
  const broker = await startBroker();
  run.defer(() => broker.stop());
  const topic = 'events';
  await broker.createTopic(topic);
  const url = await startChurn(run, ['--kafka', broker.address, '--topic', `${SOURCE}=${topic}`]);
  const producer = broker.producer();
  const send = (event: object) => producer.send({ messages: [{ topic, value: Buffer.from(JSON.stringify(event)) }] });
  return measure(run, 'through Kafka', url, send);
};
