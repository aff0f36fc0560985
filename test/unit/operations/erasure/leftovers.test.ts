import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openEmbedded } from '../../../../src/adapters/embedded/open.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { labelsKey, newId, workKey } from '../../../../src/pipeline/training/dataset/manifest.js';
import { clearScratch, markBusy, scratchPath } from '../../../../src/storage/support/scratch.js';
import { project, tempFolder } from '../../../support/project.js';
import { convert } from '../../../support/training.js';

const deadPid = () => spawnSync(process.execPath, ['--version']).pid;
const namespace = /-(\d+)\./.exec(scratchPath(''))[1];
const nameOf = (pid: number, start = 0, within = namespace) => `headwater-${pid}-${within}.${start}-a`;

async function embedded() {
  const store = await openEmbedded(tempFolder());
  onTestFinished(() => store.close());
  const p = await project(
    `export const profile = hw.featureTable({ name: 'profile', schema: { user: 'string', tier: 'string' }, keys: ['user'] });`,
    store,
  );
  function leave(name: string) {
    mkdirSync(path.join(store.scratch, name));
    writeFileSync(path.join(store.scratch, name, 'rows'), 'secret');
  }
  async function erase() {
    const warnings = [];
    return { ...(await forget(store, { pairs: [['user', 'secret']], warn: (text) => warnings.push(text) })), warnings };
  }
  return { ...p, leave, erase };
}

test("forget deletes dead processes' scratch files, and warns of the rest", async () => {
  const { store, leave, erase } = await embedded();
  const kept = [nameOf(process.ppid), nameOf(deadPid(), 0, '1'), 'transfer-abc'];
  for (const name of [...kept, nameOf(deadPid()), `headwater-${deadPid()}-abcdef`]) leave(name);
  const { warnings } = await erase();
  expect(readdirSync(store.scratch).sort()).toEqual(kept.toSorted());
  expect(warnings).toEqual([`Process ${process.ppid} `, kept[1], kept[2]].map((text) => expect.stringContaining(text)));
});

test.runIf(existsSync('/proc/self/stat'))('a process id that is in use again keeps nothing', () => {
  const folder = tempFolder();
  writeFileSync(path.join(folder, nameOf(process.pid, 1)), '');
  const own = scratchPath(folder);
  writeFileSync(own, '');
  clearScratch(folder);
  expect(readdirSync(folder)).toEqual([path.basename(own)]);
});

test("a shared folder keeps other programs' files", () => {
  const folder = tempFolder();
  const other = `headwater-${deadPid()}-backup`;
  for (const name of [other, nameOf(deadPid())]) writeFileSync(path.join(folder, name), '');
  clearScratch(folder, { isShared: true });
  expect(readdirSync(folder)).toEqual([other]);
});

test('an unfinished training set or job is reported while it may be running, and deleted after', async () => {
  const { store, folder, write, erase } = await embedded();
  const [set, job] = [newId(store.clock), newId(store.clock)];
  const file = await convert(write([{ user: 'secret' }]).path, path.join(folder, 'labels.parquet'));
  for (const key of [labelsKey(set), workKey(job, 'partition/0')]) await store.objects.put(key, { file });
  const unmark = markBusy(store.scratch);
  expect(await erase()).toMatchObject({ trainingSets: [set], warnings: [expect.stringContaining('Unfinished jobs')] });
  expect(await store.objects.list('training-sets/')).toHaveLength(2);
  unmark();
  expect(await erase()).toMatchObject({ trainingSets: [], warnings: [] });
  expect(await store.objects.list('training-sets/')).toEqual([]);
});
