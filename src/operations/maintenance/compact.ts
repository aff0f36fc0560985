/** Merges a log's small files. The merged file appears first and then hides the others, so a crash loses nothing. */

import { readCursor } from '../../pipeline/ingest/log/cursor.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import { updateIndex } from '../../storage/history/index/update.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { type LiveFile, listLiveFiles, listLogs } from '../../storage/history/listing.js';
import { catchUpWithEdits, deleteCovered, openRewrite } from '../../storage/history/rewrite.js';
import type { StagedFile } from '../../storage/history/scan.js';
import type { Progress, Store } from '../../storage/store.js';

export interface CompactionSizes {
  /** A file this small is merged with any neighbour. */
  readonly smallBytes: number;
  readonly targetBytes: number;
  /** The most files in one merge. */
  readonly files: number;
}

const SIZES: CompactionSizes = { smallBytes: 1024 * 1024, targetBytes: 128 * 1024 * 1024, files: 2000 };

/**
 * The neighbours to merge. A larger file joins in only once as much again has gathered after it, so a record is
 * rewritten a few times in its life, and not every hour.
 */
export function mergeGroups<File extends Pick<LiveFile, 'size'>>(files: readonly File[], sizes = SIZES): File[][] {
  const groups: File[][] = [];
  for (let start = 0; start < files.length; ) {
    const { size } = files[start]!;
    let end = start + 1;
    let added = 0;
    while (end < files.length && end - start < sizes.files && size + added + files[end]!.size <= sizes.targetBytes) {
      added += files[end++]!.size;
    }
    const isWorthIt = end - start > 1 && (size <= sizes.smallBytes || added >= size);
    if (isWorthIt) groups.push(files.slice(start, end));
    start = isWorthIt ? end : start + 1;
  }
  return groups;
}

/** Splits files wherever their columns change, or a commit between them is missing. */
function runsOf(files: readonly StagedFile[]): StagedFile[][] {
  const runs: StagedFile[][] = [];
  for (const file of files) {
    const previous = runs.at(-1)?.at(-1);
    const follows = previous?.last === file.from - 1;
    if (follows && JSON.stringify(previous.header.columns) === JSON.stringify(file.header.columns))
      runs.at(-1)!.push(file);
    else runs.push([file]);
  }
  return runs.filter((run) => run.length > 1);
}

export interface Compaction {
  /** Files that were merged into others, and deleted. */
  merged: number;
  written: number;
}

async function compactLog(store: Store, source: string, log: string, sizes: CompactionSizes): Promise<Compaction> {
  const applied = (await readCursor(store, source, log))?.commit ?? -1;
  // The last commit stays: its writer may yet look for it, and a listing that races a merge sees a gap before it.
  const files = (await listLiveFiles(store.objects, source, log)).filter(({ last }) => last < applied);
  let written = 0;
  for (const group of mergeGroups(files, sizes)) {
    const keys = new Set(group.map(({ key }) => key));
    await withWorkspace(store.scratch, async (workspace) => {
      const rewrite = await openRewrite(workspace, store.objects, source, { log, only: ({ key }) => keys.has(key) });
      for (const run of runsOf(rewrite.files)) {
        await rewrite.replace(run);
        written++;
      }
    });
  }
  return { merged: await deleteCovered(store.objects, source, log), written };
}

/** Safe beside writers, readers and other compactions. Imports stay as they are, each with its own header. */
export async function compactSource(
  store: Store,
  source: string,
  { progress, sizes = SIZES }: { progress?: Progress; sizes?: CompactionSizes } = {},
): Promise<Compaction> {
  const total = { merged: 0, written: 0 };
  const logs = (await listLogs(store.objects, source)).filter((log) => log !== IMPORT_LOG);
  for (const [index, log] of logs.entries()) {
    progress?.(`Compacting ${source}`, index, logs.length);
    const { merged, written } = await compactLog(store, source, log, sizes);
    total.merged += merged;
    total.written += written;
  }
  await catchUpWithEdits(store, source);
  await updateIndex(store, source);
  return total;
}
