/**
 * The steps of a training-set job, each in a process of its own as on Lambda, from which to work out its ceiling.
 * The limits are a small part of a Lambda's, so that a job of a minute or so has several tasks in each stage.
 */
import { cpSync, lstatSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { RUNTIME_MIB } from '../../src/pipeline/jobs/limits.js';
import { progressOf } from '../../src/pipeline/jobs/records.js';
import { driveJob, type JobEvent } from '../../src/pipeline/jobs/steps.js';
import { newId, workKey } from '../../src/pipeline/training/dataset/manifest.js';
import { jobState, resultKeys, submitJob } from '../../src/pipeline/training/jobs/training-job.js';
import { type Case, type Finding, figure, single } from '../harness/case.js';
import { command, type Ran, samplesOf } from '../harness/commands.js';
import { nodePeer } from '../harness/peers.js';
import { quoted } from '../harness/sql.js';
import { checkSomeKeys, weeklyData } from './training-set.js';

const POLL_MS = 50;

const MB = 2 ** 20;
const LIMITS = { memoryBytes: 256 * MB, diskBytes: 256 * MB };

/** A sparse file counts only for what was written. */
function megabytesIn(folder: string): number {
  try {
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
    return names.reduce((sum, name) => sum + lstatSync(path.join(folder, name)).blocks * 512, 0) / MB;
  } catch {
    // A file went while it was being counted.
    return 0;
  }
}

export const fanOut: Case = async (run) => {
  const { eventFile, labelFile, store: kept, events, rows } = await weeklyData(run, 1);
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
  await submitJob(store, idle, id, { kind: 'request', options, labels });
  const limits = JSON.stringify({ ...LIMITS, taskBytes: run.sized(100_000, undefined) });

  const steps = new Map<string, (Ran & { diskMb: number })[]>();
  const tasks = new Map<string, number>();
  await driveJob(id, async (event: JobEvent) => {
    const stage = event.step === 'work' ? (await progressOf(store.objects, workKey(id, ''))).at(-1) : undefined;
    let diskMb = 0;
    const polling = setInterval(() => {
      diskMb = Math.max(diskMb, megabytesIn(store.scratch));
    }, POLL_MS);
    const args = [nodePeer('job-step'), data, JSON.stringify(event), limits];
    const ran = await command(process.execPath, args, { cwd: run.folder }).finally(() => clearInterval(polling));
    const name = stage?.name ?? 'plan';
    steps.set(name, [...(steps.get(name) ?? []), { ...ran, diskMb }]);
    tasks.set(name, stage?.total ?? steps.get(name)!.length);
    return JSON.parse(ran.stdout);
  });

  const findings = [...steps].flatMap(([name, ran]): Finding[] => {
    const ours = samplesOf(ran);
    const peak = (what: string, mb: number, most: number): Finding => ({
      work: `the peak ${what} of a ${name} step`,
      unit: 'MB',
      ours: single(mb),
      target: { most },
    });
    return [
      {
        work: `a job's ${name} step, of ${tasks.get(name)}: ${figure(events)} events, ${figure(rows)} labels`,
        unit: 's',
        ours,
      },
      peak('memory', ours.peakMb ?? 0, LIMITS.memoryBytes / MB + RUNTIME_MIB),
      peak('disk', Math.max(...ran.map(({ diskMb }) => diskMb)), LIMITS.diskBytes / MB),
    ];
  });
  const job = await jobState(store, idle, id);
  if (job.state !== 'succeeded') throw new Error(`The job ended as ${JSON.stringify(job)}.`);
  for (const [part, key] of resultKeys(id, job).entries()) {
    await store.objects.download(key, path.join(run.folder, `ours-${part}.parquet`));
  }
  const out = quoted(path.join(run.folder, 'ours-*.parquet'));
  return { findings, agreed: run.withPeers ? await checkSomeKeys(run, out, eventFile, labelFile) : 0 };
};
