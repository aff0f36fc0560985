/** What killed commands left behind. It is deleted whole, as nothing will read it again. */

import { isId, TRAINING_PREFIX, trainingKey, WORK_PREFIX, workKey } from '../../pipeline/training/dataset/manifest.js';
import type { ObjectStore } from '../../storage/ports.js';
import type { Store } from '../../storage/store.js';
import { clearScratch } from '../../storage/support/scratch.js';

/** A set that is built without a job stores its labels first, and its manifest last. */
async function dropUnfinishedSets(objects: ObjectStore, ids: readonly string[]): Promise<void> {
  for (const id of ids) {
    const keys = (await objects.list(trainingKey(id, ''))).map(({ key }) => key);
    if (!keys.some((key) => key.endsWith('.json'))) await objects.delete(keys);
  }
}

/** The files of the jobs that have begun. Labels on their own may be an upload that waits for its job. */
async function jobFiles(objects: ObjectStore): Promise<string[]> {
  const files: string[][] = [];
  for (const id of (await objects.folders(WORK_PREFIX)).filter(isId)) {
    const keys = (await objects.list(workKey(id, ''))).map(({ key }) => key);
    if (keys.some((key) => !key.startsWith(workKey(id, 'labels.')))) files.push(keys);
  }
  return files.flat();
}

/** Warns of what it must leave, as it may still be in use. */
export async function clearLeftovers({ objects, scratch }: Store, warn: (message: string) => void): Promise<void> {
  // Listed first: whoever was working on one of these still has scratch files below, or has ended.
  const ids = objects.isLocal ? (await objects.folders(TRAINING_PREFIX)).filter(isId) : [];
  const files = objects.isLocal ? await jobFiles(objects) : [];
  // A deployed store works in the machine's temporary folder, where the rest may be any store's.
  const left = clearScratch(scratch, { isShared: !objects.isLocal });
  if (left.length === 0) {
    await dropUnfinishedSets(objects, ids);
    await objects.delete(files);
  }
  const others = objects.isLocal ? left.filter(({ pid }) => pid !== process.pid) : [];
  for (const pid of new Set(others.flatMap((entry) => entry.pid ?? []))) {
    warn(
      `Process ${pid} is running, and its scratch files may hold the key until it ends. If it is killed, forget again.`,
    );
  }
  for (const { path } of others.filter(({ pid }) => pid === undefined)) {
    warn(`${path} may hold the key, and its process is unknown. Delete it once no other command is running.`);
  }
  if ((await objects.list(WORK_PREFIX, { limit: 1 })).length > 0) {
    warn(`Unfinished jobs have files under ${WORK_PREFIX}, which may hold the key. Delete any that outlast their job.`);
  }
}
