/** The processor time of each recurring job, and of small ones, in embedded stores of 10 days and of 365. */
import { cpSync, mkdirSync } from 'node:fs';
import path from 'node:path';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { AgedStore, ASKED, clockFor, SetClock } from '../data/aged-store.js';
import { type Case, type Finding, repeat } from '../harness/case.js';

const YOUNG_DAYS = 10;

/** Of every thread, DuckDB's included. */
async function processorMs(work: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** Ages a store once. What it gives runs the jobs on a copy, and gives their times by name. */
async function aged(parent: string, days: number, batchRecords: number) {
  const folder = path.join(parent, `${days}-days`);
  mkdirSync(folder);
  const open = async (name: string, clock: SetClock) => ({
    ...(await openEmbedded(path.join(folder, name), clock)),
    clock,
  });
  const original = await open('original', clockFor(days));
  const story = new AgedStore(original, folder, batchRecords);
  await story.age();
  await original.close();

  return async (run: number): Promise<Map<string, number>> => {
    cpSync(path.join(folder, 'original'), path.join(folder, `copy-${run}`), { recursive: true });
    const copy = await open(`copy-${run}`, new SetClock(original.clock.time));
    const times = new Map<string, number>();
    for (const [name, job] of Object.entries(story.continuedIn(copy).jobs())) {
      await job.prepare?.();
      times.set(name, await processorMs(job.run));
    }
    await copy.close();
    return times;
  };
}

export const age: Case = async (run) => {
  const [oldDays, batchRecords] = run.sized([12, 40], [365, 1000]);
  const young = await aged(run.folder, YOUNG_DAYS, batchRecords);
  const old = await aged(run.folder, oldDays, batchRecords);
  const runs = await repeat(run.runs, async (index) => ({ young: await young(index), old: await old(index) }));
  const findings = [...runs[0]!.young.keys()].map(
    (job): Finding => ({
      work: `${job}, after ${oldDays} days`,
      unit: 'ms of processor time',
      ours: { values: runs.map((times) => times.old.get(job)!) },
      peer: { name: `after ${YOUNG_DAYS} days`, values: runs.map((times) => times.young.get(job)!) },
      target: { mostRatio: 1.5 },
    }),
  );
  // The training set throws unless it equals the lookups.
  return { findings, agreed: 2 * run.runs * ASKED.length };
};
