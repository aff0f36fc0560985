/** The steps of a training-set job. Only `prepare` reads history, so more slices never mean more passes over it. */
import { rm } from 'node:fs/promises';
import { HeadwaterError } from '../../../kernel/errors.js';
import { encodeDocument } from '../../../storage/documents.js';
import { downloadFile, parquetSql, writeParquet } from '../../../storage/duckdb/parquet.js';
import { type Workspace, withWorkspace } from '../../../storage/duckdb/workspace.js';
import type { Store } from '../../../storage/store.js';
import { mapAll } from '../../../storage/support/map-all.js';
import { uniqueToken } from '../../../storage/support/token.js';
import { MAX_SLICES, type SlicedJob } from '../../sliced-job.js';
import { type Draft, newDraft, openDraft, plansOf, writeLabels } from '../dataset/draft.js';
import {
  labelsKey,
  type Recipe,
  readPart,
  summaryOf,
  trainingKey,
  unknownId,
  workKey,
  writePart,
} from '../dataset/manifest.js';
import { writeOutput } from '../dataset/output.js';
import { recipeToReproduce } from '../dataset/reproducible.js';
import { historyWarnings } from '../dataset/warnings.js';
import { planWork, type Work } from '../join/features-at.js';
import { finish } from '../join/finish.js';
import { openSlice, partition, type SliceFiles } from '../join/slices.js';
import { withinReach } from '../join/sweep-input.js';
import { sweepSlice } from '../join/sweep-slice.js';
import { tasksOf } from '../join/tasks.js';
import { type Outcome, resultKey, sweptKey, type TrainingJob } from './training-job.js';

const TRANSFERS = { concurrency: 8 };

/** Its files are object keys. `task` is an index into the set's tasks. */
interface StoredSlice extends SliceFiles {
  readonly task: number;
}

interface Plan {
  readonly recipe: Recipe;
  readonly slices: readonly StoredSlice[];
}

async function required<T extends object>({ objects }: Store, id: string, name: 'job' | 'plan'): Promise<T> {
  const part = await readPart<T>(objects, id, name);
  if (part) return part;
  throw unknownId(id);
}

async function draftOf(workspace: Workspace, store: Store, id: string, job: TrainingJob): Promise<Draft> {
  if (job.kind === 'drafted') return openDraft(workspace, store, job.recipe);
  if (job.kind === 'reproduce') return openDraft(workspace, store, await recipeToReproduce(store, job.id, job.force));
  const { labels } = job;
  const path = workspace.file('labels');
  if (labels && !(await store.objects.download(workKey(labels.id, labels.name), path))) {
    throw new HeadwaterError('not_found', `Upload ${labels.id} holds nothing. PUT the labels to its url first.`);
  }
  const files = labels ? { files: [{ path, name: labels.name }] } : undefined;
  const draft = await newDraft(workspace, store, id, job.options, files);
  await store.objects.put(labelsKey(id), { file: await writeLabels(workspace, draft) });
  return draft;
}

async function storeSlices(workspace: Workspace, store: Store, id: string, { views }: Work): Promise<StoredSlice[]> {
  const total = views.reduce((sum, { slices }) => sum + slices, 0);
  if (total > MAX_SLICES) {
    const remedy = 'Use fewer slices, labels or views in one training set.';
    throw new HeadwaterError(
      'limit_exceeded',
      `The job has ${total} slices, past the limit of ${MAX_SLICES}. ${remedy}`,
    );
  }
  const upload = async (file: string): Promise<string> => {
    // Each attempt numbers keys in its own way, so two attempts must never share a file.
    const key = workKey(id, `slices/${uniqueToken()}.parquet`);
    await store.objects.put(key, { file });
    await rm(file);
    return key;
  };
  const stored: StoredSlice[] = [];
  for (const [task, { input, reach, slices }] of views.entries()) {
    const save = async ({ probes, entries }: SliceFiles): Promise<StoredSlice> => ({
      task,
      probes: await mapAll(probes, upload, TRANSFERS),
      entries: await mapAll(entries, upload, TRANSFERS),
    });
    stored.push(...(await mapAll(await partition(workspace, withinReach(input, reach), slices), save, TRANSFERS)));
  }
  return stored;
}

async function prepare(store: Store, id: string): Promise<number> {
  const planned = await readPart<Plan>(store.objects, id, 'plan');
  if (planned) return planned.slices.length;
  const job = await required<TrainingJob>(store, id, 'job');
  return withWorkspace(store.scratch, async (workspace) => {
    const draft = await draftOf(workspace, store, id, job);
    const work = await planWork(workspace, store, { ...draft, slices: job.slices });
    const slices = await storeSlices(workspace, store, id, work);
    const noticed = job.kind === 'reproduce' ? [] : await historyWarnings(workspace, draft.labels, work);
    const recipe = {
      ...draft.recipe,
      frontiers: work.frontiers,
      readFrom: work.readFrom,
      warnings: [...draft.recipe.warnings, ...noticed],
    };
    await writePart(store.objects, id, 'plan', { recipe, slices } satisfies Plan);
    return slices.length;
  });
}

const downloadAll = (workspace: Workspace, store: Store, keys: readonly string[]): Promise<string[]> =>
  mapAll(keys, (key) => downloadFile(workspace, store.objects, key), TRANSFERS);

async function runSlice(store: Store, id: string, index: number): Promise<void> {
  const { recipe, slices } = await required<Plan>(store, id, 'plan');
  const slice = slices[index]!;
  const task = tasksOf((await plansOf(store, recipe)).set)[slice.task]!;
  await withWorkspace(store.scratch, async (workspace) => {
    const probes = await downloadAll(workspace, store, slice.probes);
    const entries = await downloadAll(workspace, store, slice.entries);
    const { table } = await sweepSlice(workspace, task, await openSlice(workspace, { probes, entries }));
    await store.objects.put(sweptKey(id, index), { file: await writeParquet(workspace, `FROM ${table}`) });
  });
}

/** The first outcome stands. Then the job's working files go, and a failed job's labels with them. */
async function end(store: Store, id: string, outcome?: Outcome): Promise<void> {
  const { objects } = store;
  if (outcome) await objects.create(trainingKey(id, 'outcome.json'), encodeDocument(outcome));
  const job = await readPart<TrainingJob>(objects, id, 'job');
  await objects.delete([
    ...new Set([
      ...(await objects.list(workKey(id, ''))).map(({ key }) => key),
      ...(job?.kind === 'request' && job.labels ? [workKey(job.labels.id, job.labels.name)] : []),
      ...((await readPart(objects, id, 'manifest')) ? [] : [labelsKey(id)]),
      trainingKey(id, 'plan.json'),
    ]),
  ]);
}

async function assemble(store: Store, id: string): Promise<void> {
  if (await readPart(store.objects, id, 'outcome')) return end(store, id);
  const { recipe, slices } = await required<Plan>(store, id, 'plan');
  const job = await required<TrainingJob>(store, id, 'job');
  const manifest = await withWorkspace(store.scratch, async (workspace) => {
    const draft = await openDraft(workspace, store, recipe);
    const results = [];
    for (const [index, task] of tasksOf(draft.set).entries()) {
      const keys = slices.flatMap((slice, number) => (slice.task === index ? [sweptKey(id, number)] : []));
      results.push({ task, query: parquetSql(await downloadAll(workspace, store, keys)), isInSlotOrder: false });
    }
    const features = await finish(workspace, draft.set, draft.labels, recipe.rows, results);
    const file = workspace.file('parquet');
    const force = job.kind === 'reproduce' && job.force;
    const built = await writeOutput(workspace, draft, features, { out: file, asText: job.asText, force });
    await store.objects.put(resultKey(id), { file });
    return built;
  });
  if (recipe.id === id) await writePart(store.objects, id, 'manifest', manifest);
  await end(store, id, { state: 'succeeded', summary: summaryOf(manifest) });
}

export const TRAINING_JOB: SlicedJob = {
  prepare,
  runSlice,
  assemble,
  fail: (store, id, error) => end(store, id, { state: 'failed', error }),
};
