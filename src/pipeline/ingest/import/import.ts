/** An import is one commit, so it enters history whole or not at all. */
import { hashFile, type InputFile } from '../../../formats/files/inputs.js';
import type { BadRow, ReadOptions } from '../../../formats/files/types.js';
import { HeadwaterError, show } from '../../../kernel/errors.js';
import { type RecordStatus, SYSTEM } from '../../../kernel/layout.js';
import { getOwn } from '../../../kernel/values.js';
import { filePath } from '../../../storage/duckdb/text.js';
import { type Workspace, withWorkspace } from '../../../storage/duckdb/workspace.js';
import { commitKey, IMPORT_LOG } from '../../../storage/history/keys.js';
import { releasesOf } from '../../../storage/registry/registry.js';
import type { Progress, Store } from '../../../storage/store.js';
import { digest } from '../../../storage/support/digest.js';
import { setAsideDirect } from '../direct.js';
import { intakeOf } from '../intake.js';
import { appendCommit, catchUp, type Decision, headerOf, type NextCommit } from '../log/append.js';
import { applyStaged, batchLog, stageImport } from './apply.js';
import { prepareChanges } from './changes.js';
import { prepareEvents } from './events.js';
import { listImports, type StoredImport } from './list.js';
import type { KnownAt } from './prepared.js';

export interface ImportRequest {
  readonly source: string;
  readonly files: readonly InputFile[];
  readonly knownAt?: KnownAt | 'now';
  readonly read?: ReadOptions;
  /** When the files were handed over, if that was before now. An erasure since then covers all their rows. */
  readonly receivedAt?: number;
  readonly progress?: Progress;
}

export interface ImportSummary extends Record<RecordStatus, number> {
  /** Null when nothing was new. */
  readonly id: string | null;
  /** An earlier run had put it in history, and this one finished it. */
  readonly resumed?: true;
  readonly rows: number;
  /** Files whose content was already imported. */
  readonly repeatedFiles: readonly string[];
  readonly skipped: readonly BadRow[];
  readonly warnings: readonly string[];
}

const NO_RECORDS: Record<RecordStatus, number> = { counted: 0, late: 0, duplicate: 0, stale: 0 };

/** Each snapshot is a whole table, so it may hold a file that an earlier one had. */
function repeatsCountFrom({ snapshot, source }: NextCommit): number {
  const isSnapshot = releasesOf(snapshot)[0]?.loaded.catalog.views.get(source)?.publish === 'snapshot';
  return isSnapshot ? (getOwn(snapshot.published, source)?.epoch ?? 0) : 0;
}

async function countByStatus(workspace: Workspace, path: string): Promise<Pick<ImportSummary, 'rows' | RecordStatus>> {
  const statuses = await workspace.rows(
    `SELECT ${SYSTEM.status}, count(*) FROM read_parquet(${filePath(path)}, hive_partitioning = false) GROUP BY ALL`,
  );
  const rows = statuses.reduce((sum, [, count]) => sum + (count as number), 0);
  return { rows, ...NO_RECORDS, ...Object.fromEntries(statuses) };
}

/** One call's work. `finished` gathers the imports that it found unfinished. */
interface Run extends ImportRequest {
  readonly receivedAt: number;
  readonly hashes: readonly string[];
  readonly finished: StoredImport[];
}

/** The summary that the run which died would have given, if these files are its files. */
async function resumedSummary(store: Store, workspace: Workspace, { files, hashes, finished }: Run) {
  const holds = (header: StoredImport, hash: string) => header.import.files.some((file) => file.hash === hash);
  const header = finished.find((each) => !each.undo && hashes.some((hash) => holds(each, hash)));
  if (!header) return undefined;
  const { path } = await stageImport(store, workspace, header);
  const repeatedFiles = files.filter((_, index) => !holds(header, hashes[index]!)).map(({ name }) => name);
  return { id: header.import.id, resumed: true as const, ...(await countByStatus(workspace, path)), repeatedFiles };
}

async function decide(
  store: Store,
  workspace: Workspace,
  slot: NextCommit,
  request: Run,
): Promise<Decision<ImportSummary> | undefined> {
  const { source, read = {}, receivedAt, hashes, progress } = request;
  if (slot.snapshot.revising.some((revision) => revision.kind === 'undo' && revision.source === source)) {
    const remedy = 'Try again when that ends; if it has stopped, run it again.';
    throw new HeadwaterError('unavailable', `An import into ${show(source)} is being undone. ${remedy}`);
  }
  const earlier = await listImports(store.objects, source);
  const unfinished = earlier.find(({ commit }) => commit >= slot.commit);
  if (unfinished) {
    request.finished.push(unfinished);
    // The files may be in it, so it must be finished before they are called imported.
    await catchUp(store, batchLog(source, IMPORT_LOG, progress));
    return undefined;
  }
  const since = repeatsCountFrom(slot);
  const standing = earlier.filter(({ undo, epoch }) => !undo && epoch >= since);
  const seen = new Set(standing.flatMap((header) => header.import.files.map(({ hash }) => hash)));
  const all = request.files.map((file, index) => ({ file, hash: hashes[index]! }));
  const fresh = all.filter(({ hash }) => !seen.has(hash) && seen.add(hash));
  const repeatedFiles = all.filter((each) => !fresh.includes(each)).map(({ file }) => file.name);
  const nothing = { id: null, rows: 0, ...NO_RECORDS, repeatedFiles, skipped: [], warnings: [] };
  if (fresh.length === 0) return { result: { ...nothing, ...(await resumedSummary(store, workspace, request)) } };

  const intake = intakeOf(slot.snapshot, source);
  const now = store.clock.now();
  const knownAt = request.knownAt === 'now' ? { time: now } : request.knownAt;
  const job = {
    store,
    workspace,
    slot,
    intake,
    files: fresh.map(({ file }) => file),
    knownAt,
    read,
    now,
    receivedAt,
    progress,
  };
  const prepared = await (intake.source.kind === 'cdc' ? prepareChanges : prepareEvents)(job);
  if (!prepared) return undefined;
  const { rows, skipped, warnings } = prepared;
  if (rows === 0) return { result: { ...nothing, skipped, warnings } };

  const files = fresh.map(({ file, hash }) => ({ name: file.name, hash }));
  const id = digest([source, slot.commit, files]).slice(0, 12);
  const known = knownAt && ('column' in knownAt ? knownAt.column : new Date(knownAt.time).toISOString());
  const header = {
    ...headerOf(store, slot, intake.layout, rows),
    committedAt: now,
    import: { id, files, rows, knownAt: known ?? null },
  };
  progress?.('Writing history');
  const path = await prepared.write(header);

  const { commit } = slot;
  const key = commitKey(source, IMPORT_LOG, commit);
  const staged = {
    key,
    path,
    header,
    log: IMPORT_LOG,
    first: commit,
    last: commit,
    from: commit,
    size: 0,
    modifiedAt: now,
  };
  return {
    result: { ...nothing, id, ...(await countByStatus(workspace, path)), skipped, warnings },
    commit: {
      header,
      body: { file: path },
      apply: (snapshot) => applyStaged(store, workspace, snapshot, staged, progress),
    },
  };
}

/** Adds files to history and to the online store. Run again, it finishes what is unfinished and repeats nothing. */
export async function importFiles(store: Store, request: ImportRequest): Promise<ImportSummary> {
  intakeOf(await store.registry.current(), request.source);
  const { receivedAt = store.clock.now() + 1 } = request;
  const hashes: string[] = [];
  for (const file of request.files) hashes.push(await hashFile(file));
  const run: Run = { ...request, receivedAt, hashes, finished: [] };
  const summary = await withWorkspace(store.scratch, (workspace) =>
    appendCommit(store, batchLog(request.source, IMPORT_LOG, request.progress), (slot) =>
      decide(store, workspace, slot, run),
    ),
  );
  await setAsideDirect(
    store,
    request.source,
    summary.skipped.map(({ place, reason, text }) => ({ text, reason: `${place}: ${reason}` })),
    { arrivedAt: Math.min(receivedAt, store.clock.now()), importId: summary.id },
  );
  return summary;
}
