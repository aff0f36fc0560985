/** The churn example's one-hour sliding view, from a file of events to stored features. */
import { rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { answerOf, lookup } from '../../src/pipeline/lookup/lookup.js';
import { exampleFile, SOURCE } from '../data/churn.js';
import { below, cents, skewed, spread, uniform, userOf } from '../data/rows.js';
import { writeFeatures, writeRows } from '../harness/cache.js';
import { type Case, figure, repeat } from '../harness/case.js';
import { headwater, samplesOf } from '../harness/commands.js';
import { SPARK_NAME, spark, workSeconds } from '../harness/peers.js';
import { agree, quoted } from '../harness/sql.js';

const HOUR_MS = 3_600_000;
const SLIDE_MS = HOUR_MS / 4;

/** The last 75 minutes, which is all that the view's windows can reach. One event in a hundred comes twice. */
const events = (rows: number, users: number): string => `
  SELECT md5(n::VARCHAR)::UUID::VARCHAR AS event_id, ${userOf('person')} AS user_id, event_type,
    'p' || ${skewed(5000, 'product', 'n')} AS product_id, 'c' || ${below(20, 'category', 'n')} AS category,
    if(event_type = 'purchase', ${cents('revenue', 'n')}, NULL) AS revenue,
    's' || person || '-' || n * (2 + person % 9) // ${rows} AS session_id,
    ['web', 'ios', 'android'][1 + ${below(3, 'platform', 'n')}] AS platform,
    strftime(${spread({ from: Date.now() - HOUR_MS - SLIDE_MS, ms: HOUR_MS + SLIDE_MS }, rows, 'n')}, '%Y-%m-%dT%H:%M:%S.%gZ') AS event_ts
  FROM (SELECT if(i % 100 = 99, i - 1, i) AS n, ${skewed(users, 'user', 'n')} AS person,
    if(${uniform('type', 'n')} < 0.1, 'purchase', 'view') AS event_type FROM range(${rows}) t(i))`;

/** Writes what lookups return for the first users as JSON, and returns it as a relation. */
export async function saveLookups(folder: string, view: string, users: number) {
  const store = await openEmbedded(path.join(folder, '.headwater'));
  try {
    const asked = Array.from({ length: Math.min(users, 1000) }, (_, user) => ({ user_id: `user_${user}` }));
    const result = await lookup(store, view, asked);
    const file = path.join(folder, 'lookups.json');
    writeFileSync(file, JSON.stringify(answerOf(result).rows));
    return { at: result.at, rows: quoted(file) };
  } finally {
    await store.close();
  }
}

export const streaming: Case = async (run) => {
  const { folder } = run;
  const [rows, users] = run.sized([2000, 100], [500_000, 20_000]);
  await writeRows(events(rows, users), path.join(folder, 'events.jsonl'));
  writeFeatures(folder, `export { activity, events } from ${JSON.stringify(exampleFile('churn'))};`);
  const runs = await repeat(run.runs, () => {
    rmSync(path.join(folder, '.headwater'), { recursive: true, force: true });
    return headwater(folder, ['import', SOURCE, 'events.jsonl'], run);
  });
  const work = `1-hour sliding view: ${figure(rows)} events, file to stored features`;
  const finding = { work, unit: 's', ours: samplesOf(runs), target: { speedUp: 3 } };
  if (!run.withPeers) return { findings: [finding], agreed: 0 };

  const ours = await saveLookups(folder, 'user_activity', users);
  const ran = await spark(run, 'spark_streaming', ['events*.jsonl', 'windows']);
  const start = Math.floor((ours.at - HOUR_MS) / SLIDE_MS) * SLIDE_MS;
  const agreed = await agree({
    ours: `(FROM ${ours.rows} WHERE event_count_1h > 0)`,
    theirs: `(FROM ${quoted(path.join(folder, 'windows/*.parquet'))}
      WHERE start_ms = ${start} AND user_id IN (SELECT user_id FROM ${ours.rows}))`,
    keys: ['user_id'],
    exact: ['event_count_1h', 'distinct_sessions_1h', 'distinct_products_1h', 'purchase_count_1h', 'last_platform'],
    close: ['revenue_1h'],
  });
  const peer = { name: `${SPARK_NAME}, Structured Streaming`, ...samplesOf([ran]) };
  return { findings: [{ ...finding, peer, note: `Spark took ${workSeconds(ran)} s once started` }], agreed };
};
