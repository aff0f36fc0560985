/** A backfill as slices of keys. Only `prepare` reads history; each slice fills its own keys, and `assemble` switches. */
import { readdir, rm } from 'node:fs/promises';
import path from 'node:path';
import { HeadwaterError } from '../../kernel/errors.js';
import { MAX_SLICES, type SlicedJob } from '../../pipeline/sliced-job.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import { parquetSql } from '../../storage/duckdb/parquet.js';
import { text } from '../../storage/duckdb/text.js';
import { type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import { type Fill, fillEntries, fillEntriesSql, keyColumnsOf } from '../../storage/online/fill.js';
import type { Release } from '../../storage/registry/state.js';
import { usedGenerations } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';
import { uniqueToken } from '../../storage/support/token.js';
import { switchTo, viewsToFill } from '../releases/next-release.js';
import { retireIfUnused } from '../releases/retired.js';
import { fillsOf } from './backfill.js';
import { BACKFILLS_PREFIX, deleteSlices, historyBytes, recordFailure, releaseId, SLICE_BYTES } from './fan-out.js';

const TRANSFERS = { concurrency: 8 };

interface Slice extends Pick<Fill, 'generation' | 'mark'> {
  readonly view: string;
  /** Object keys. */
  readonly files: readonly string[];
}

interface JobPlan {
  readonly release: Release;
  readonly slices: readonly Slice[];
}

const planKey = (id: string): string => `${BACKFILLS_PREFIX}${id}/plan.json`;

/** Undefined if the job has been overtaken, or has ended. */
async function readPlan({ objects }: Store, id: string): Promise<JobPlan | undefined> {
  const bytes = await objects.get(planKey(id));
  return bytes && decodeDocument<JobPlan>(bytes, planKey(id));
}

const lostFiles = (id: string) =>
  new HeadwaterError('conflict', `The working files of backfill ${id} are gone. Maintenance starts it again.`);

async function storeSlices(
  store: Store,
  workspace: Workspace,
  id: string,
  fill: Fill,
  count: number,
): Promise<Slice[]> {
  const { view, generation, mark } = fill;
  const folder = workspace.file('slices');
  await workspace.run(`COPY (SELECT *, hash(${[0, ...keyColumnsOf(view)]}) % ${count} AS slice FROM (${fillEntriesSql(store, fill)}))
    TO ${text(folder)} (FORMAT parquet, PARTITION_BY (slice))`);
  const upload = async (name: string): Promise<Slice> => {
    const files: string[] = [];
    for (const file of await readdir(path.join(folder, name))) {
      files.push(`${BACKFILLS_PREFIX}${id}/${uniqueToken()}.parquet`);
      await store.objects.put(files.at(-1)!, { file: path.join(folder, name, file) });
    }
    return { view: view.name, generation, mark, files };
  };
  const slices = await mapAll(await readdir(folder), upload, TRANSFERS);
  await rm(folder, { recursive: true });
  return slices;
}

async function prepare(store: Store, id: string, sliceBytes: number): Promise<number> {
  const snapshot = await store.registry.refresh();
  if (!snapshot.next || !id.startsWith(releaseId(snapshot.next))) {
    // An earlier attempt's plan would lead `assemble` to switch, though no slice has run.
    await deleteSlices(store, id);
    return 0;
  }
  const { loaded: _, ...release } = snapshot.next;
  const groups = await viewsToFill(store, snapshot);
  const slices: Slice[] = [];
  for (const views of groups) {
    const wanted = Math.ceil((await historyBytes(store, views[0]!.source.name)) / sliceBytes);
    const count = Math.min(wanted, Math.floor(MAX_SLICES / groups.flat().length));
    await withWorkspace(store.scratch, async (workspace) => {
      for (const fill of await fillsOf(store, workspace, snapshot, views)) {
        slices.push(...(await storeSlices(store, workspace, id, fill, count)));
      }
    });
  }
  // Of two attempts at this step, the slices must all be one's.
  await store.objects.create(planKey(id), encodeDocument({ release, slices } satisfies JobPlan));
  const plan = await readPlan(store, id);
  if (plan) return plan.slices.length;
  throw lostFiles(id);
}

async function runSlice(store: Store, id: string, index: number): Promise<void> {
  const plan = await readPlan(store, id);
  if (!plan) throw lostFiles(id);
  const { view: name, generation, mark, files } = plan.slices[index]!;
  if (!usedGenerations(await store.registry.refresh()).has(`${name}/${generation}`)) return;
  const view = (await store.registry.load(plan.release))!.loaded.catalog.views.get(name)!;
  await withWorkspace(store.scratch, async (workspace) => {
    const paths = files.map(() => workspace.file('parquet'));
    const found = await mapAll(files, (key, at) => store.objects.download(key, paths[at]!), TRANSFERS);
    if (found.includes(false)) throw lostFiles(id);
    await fillEntries(store, workspace, { view, generation, mark }, parquetSql(paths));
  });
  await retireIfUnused(store, name, generation);
}

export function backfillJob(sliceBytes = SLICE_BYTES): SlicedJob {
  return {
    prepare: (store, id) => prepare(store, id, sliceBytes),
    runSlice,
    async assemble(store, id) {
      const plan = await readPlan(store, id);
      if (plan) await switchTo(store, plan.release);
      await deleteSlices(store, id);
    },
    async fail(store, id, { message }) {
      await recordFailure(store, id, message);
      await deleteSlices(store, id);
    },
  };
}
