/** The steps of a training-set job, each in a process of its own as on Lambda, from which to work out its ceiling. */
import { cpSync, lstatSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { newId, workKey } from '../../src/pipeline/training/dataset/manifest.js';
import { resultKey, submitJob } from '../../src/pipeline/training/jobs/training-job.js';
import { type Case, type Finding, figure, repeat, single } from '../harness/case.js';
import { command, samplesOf } from '../harness/commands.js';
import { nodePeer } from '../harness/peers.js';
import { quoted } from '../harness/sql.js';
import { checkSomeKeys, weeklyData } from './training-set.js';

const POLL_MS = 50;

/** As infra/ sets it, for a Lambda of 3,008 MB. */
const LAMBDA_ENV = { HEADWATER_SQL_MEMORY: '1504MB' };

function megabytesIn(folder: string): number {
  try {
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
    return names.reduce((sum, name) => sum + lstatSync(path.join(folder, name)).size, 0) / 2 ** 20;
  } catch {
    // A file went while it was being counted.
    return 0;
  }
}

export const fanOut: Case = async (run) => {
  const { eventFile, labelFile, store: kept, events, rows } = await weeklyData(run, 10);
  const data = path.join(run.folder, '.headwater');
  const filter = (file: string) => path.basename(file) !== 'training-sets';
  cpSync(path.join(kept.folder, '.headwater'), data, { recursive: true, filter });
  const store = await openEmbedded(data);
  run.defer(() => store.close());

  const id = newId(store.clock);
  const labels = { id, name: 'labels.parquet' } as const;
  await store.objects.put(workKey(id, labels.name), { file: labelFile });
  const options = { set: 'weekly', timestamp: 'label_ts' };
  const idle = { start: async () => {}, isRunning: async () => true };
  await submitJob(store, idle, id, { kind: 'request', options, labels, slices: run.sized(3, undefined) });

  const step = async (event: object) => {
    let diskMb = 0;
    const polling = setInterval(() => {
      diskMb = Math.max(diskMb, megabytesIn(store.scratch));
    }, POLL_MS);
    const args = [nodePeer('training-step'), data, JSON.stringify({ id, ...event })];
    const ran = await command(process.execPath, args, { cwd: run.folder, env: LAMBDA_ENV }).finally(() =>
      clearInterval(polling),
    );
    return { ...ran, diskMb };
  };
  const prepared = await step({ step: 'prepare' });
  const slices = (JSON.parse(prepared.stdout) as { slices: number[] }).slices.length;
  const swept = await repeat(slices, (slice) => step({ step: 'slice', slice }));
  const assembled = await step({ step: 'assemble' });

  const findingsOf = (work: string, steps: readonly (typeof prepared)[]): Finding[] => [
    { work, unit: 's', ours: samplesOf(steps) },
    { work: 'its peak disk', unit: 'MB', ours: single(Math.max(...steps.map(({ diskMb }) => diskMb))) },
  ];
  const out = path.join(run.folder, 'ours.parquet');
  await store.objects.download(resultKey(id), out);
  return {
    findings: [
      ...findingsOf(`a job's prepare step: ${figure(events)} events, ${figure(rows)} labels`, [prepared]),
      ...findingsOf(`one of its ${slices} slices`, swept),
      ...findingsOf('its assemble step', [assembled]),
    ],
    agreed: run.withPeers ? await checkSomeKeys(run, quoted(out), eventFile, labelFile) : 0,
  };
};
