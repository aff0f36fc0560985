/** Replaces history files: merged, edited, or without their oldest records. Commits keep their numbers. */
import { rm } from 'node:fs/promises';
import { SYSTEM } from '../../kernel/layout.js';
import { type Workspace, withWorkspace } from '../duckdb/workspace.js';
import type { ObjectStore, Ports } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { readHeader } from './commit-file.js';
import { downloadEdits } from './edits.js';
import type { CommitHeader } from './header.js';
import { noteFile } from './index/notes.js';
import { commitKey } from './keys.js';
import { type LiveFile, listAllFiles, listEdits, listLiveFiles, liveFiles } from './listing.js';
import { relationOf, type ScanOptions, type StagedFile, stageFiles } from './scan.js';
import { writeHistoryFile } from './write.js';

export interface Rewrite {
  readonly files: readonly StagedFile[];
  /** Stores neighbouring files that share their columns as one, with only the records that pass `keep`. */
  replace(files: readonly StagedFile[], keep?: string): Promise<void>;
}

export async function openRewrite(
  workspace: Workspace,
  objects: ObjectStore,
  source: string,
  options: ScanOptions,
): Promise<Rewrite> {
  // Before the files are read: the stamp must not claim edits that were decided since.
  const revision = (await listEdits(objects, source)).at(-1) ?? 0;
  const newest = revision > 0 ? await downloadEdits(workspace, objects, source, revision) : undefined;
  // Revisions are made one at a time, so only the newest can have yet to reach a file with no stamp.
  const withEdits = (file: StagedFile): StagedFile =>
    newest && file.header.revision === undefined ? { ...file, edits: [newest] } : file;

  async function replace(files: readonly StagedFile[], keep = 'true'): Promise<void> {
    const { log, first } = files[0]!;
    const { header, last } = files.at(-1)!;
    // The new key names the first file's whole range, so it must hold even the part that another file overlaps.
    const whole = files.map((file, index) => withEdits(index === 0 ? { ...file, from: first } : file));
    const kept = `FROM ${await relationOf(workspace, whole, header.columns)} WHERE ${keep}`;
    const oldest = (await workspace.rows(`SELECT min(${SYSTEM.eventTime}) ${kept}`))[0]![0] as number | null;
    const file = await writeHistoryFile(workspace, `${kept} ORDER BY ${SYSTEM.seq}`, { ...header, revision, oldest });
    const key = commitKey(source, log, first, last);
    await (files.length > 1 ? objects.create(key, { file }) : objects.put(key, { file }));
    await noteFile(objects, source, { log, first, last });
    await rm(file);
  }
  return { files: await stageFiles(workspace, objects, source, options), replace };
}

/** Deletes the files whose every commit a wider one holds. Returns how many. */
export async function deleteCovered(objects: ObjectStore, source: string, log?: string): Promise<number> {
  const all = await listAllFiles(objects, source, log);
  const live = new Set((liveFiles(all) ?? all).map(({ key }) => key));
  const covered = all.filter(({ key }) => !live.has(key)).map(({ key }) => key);
  if (covered.length > 0) await objects.delete(covered);
  return covered.length;
}

export type HeadedFile = LiveFile & { readonly header: CommitHeader };

/** The live files with their headers, having read nothing else of them. */
export async function listHeaders(objects: ObjectStore, source: string): Promise<HeadedFile[]> {
  const files = await listLiveFiles(objects, source);
  const headers = await mapAll(files, ({ key }) => readHeader(objects, key), { concurrency: 32 });
  if (headers.includes(undefined)) return listHeaders(objects, source);
  return files.map((file, index) => ({ ...file, header: headers[index]! }));
}

const BATCH_BYTES = 512 * 1024 * 1024;

/** Visits files a diskful at a time. One that a compaction has merged meanwhile is left out. */
export async function rewriteEach(
  store: Ports,
  source: string,
  files: readonly LiveFile[],
  visit: (file: StagedFile, rewrite: Rewrite, workspace: Workspace) => Promise<void>,
): Promise<void> {
  const batches = new Map<number, Set<string>>();
  let bytes = 0;
  for (const { key, size } of files) {
    const batch = Math.floor(bytes / BATCH_BYTES);
    batches.set(batch, (batches.get(batch) ?? new Set<string>()).add(key));
    bytes += size;
  }
  for (const keys of batches.values()) {
    await withWorkspace(store.scratch, async (workspace) => {
      const rewrite = await openRewrite(workspace, store.objects, source, { only: ({ key }) => keys.has(key) });
      for (const file of rewrite.files) await visit(file, rewrite, workspace);
    });
  }
}

/** Rewrites until no stored file is behind the source's edits. `isEdited` picks among the files that have no stamp. */
export async function catchUpWithEdits(
  store: Ports,
  source: string,
  isEdited: (file: LiveFile) => boolean = () => false,
): Promise<void> {
  for (;;) {
    const newest = (await listEdits(store.objects, source)).at(-1);
    if (newest === undefined) return;
    const behind = (await listHeaders(store.objects, source)).filter((file) =>
      file.header.revision === undefined ? isEdited(file) : file.header.revision < newest,
    );
    if (behind.length === 0) break;
    await rewriteEach(store, source, behind, (file, { replace }) => replace([file]));
  }
  await deleteCovered(store.objects, source);
}
