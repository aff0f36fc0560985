/** Looks a source's history over: its files against their checksums, and its logs against their cursors and the index. */

import { rm } from 'node:fs/promises';
import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import { type Cursor, readCursors } from '../../pipeline/ingest/log/cursor.js';
import { parquetSql } from '../../storage/duckdb/parquet.js';
import { type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import { DamagedFile, missingCommits, orDamage } from '../../storage/history/damage.js';
import { downloadEdits, editedCommits, holdsAny } from '../../storage/history/edits.js';
import type { CommitHeader } from '../../storage/history/header.js';
import { rootKey, withIndex } from '../../storage/history/index/root.js';
import { indexedFrontier } from '../../storage/history/index/tail.js';
import { unfold } from '../../storage/history/index/tree.js';
import { commitKey, indexPagesPrefix } from '../../storage/history/keys.js';
import {
  type Commits,
  gapsIn,
  type HistoryFile,
  listAllFiles,
  listEdits,
  listFrom,
  listLogs,
} from '../../storage/history/listing.js';
import { listRevisions } from '../../storage/history/revisions.js';
import { batchesOf } from '../../storage/history/runs.js';
import { downloadChecked } from '../../storage/history/stage-parts.js';
import type { ObjectStore } from '../../storage/ports.js';
import type { Progress, Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';

/** A file that only a backup can bring back: one of commits, or the edits of an epoch. */
export type Damage = { readonly error: DamagedFile } & ({ readonly commits: Commits } | { readonly edits: number });

export interface Inspection {
  readonly source: string;
  readonly cursors: ReadonlyMap<string, Cursor>;
  readonly damage: Damage[];
  /** The keys of files that hold what an erasure or an undo removed, as one from a backup can. */
  readonly unedited: string[];
  /** The key of a part of the index that cannot be read. */
  damagedIndex?: string;
  /** By log, from the files that are whole. */
  readonly logNumbers: Map<string, number>;
  files: number;
  /** Files from release 0.1.0, which have no checksums. */
  unchecked: number;
}

const CURSOR = /^log\/([^/]+)\/cursor\/(.+)$/;

/** By source and then by log. Only these know of a log whose folder has gone. It scans the online store. */
export async function allCursors(store: Store, onUnreadable?: (key: string) => void) {
  const all = new Map<string, Map<string, Cursor>>();
  async function read(key: string): Promise<void> {
    const [, source, log] = CURSOR.exec(key) ?? [];
    if (source === undefined) return;
    try {
      const [cursor] = await readCursors(store, source, [log!]);
      if (cursor) all.set(source, (all.get(source) ?? new Map()).set(log, cursor));
    } catch (error) {
      if (!onUnreadable || (error instanceof HeadwaterError && error.code !== 'corrupt_data')) throw error;
      onUnreadable(key);
    }
  }
  for await (const { keys } of store.online.scan('log/')) await mapAll(keys, read, { concurrency: 16 });
  return all;
}

/** Opens every page. Gives each log's last indexed commit, and the token of each file of one commit. */
async function readIndex(objects: ObjectStore, found: Inspection) {
  const { source } = found;
  let page: string | undefined;
  return withIndex(objects, source, async ({ root, version, read }) => {
    // An index that is there and cannot be read is given as an empty one.
    if (version > 0 && root.writers.length === 0) found.damagedIndex = page ?? rootKey(source, version);
    const readPage = (name: string) =>
      read(name).catch((error: unknown) => {
        page = indexPagesPrefix(source) + name;
        throw error;
      });
    const single = (await unfold(root, () => true, readPage)).files.filter(({ first, last }) => first === last);
    const tokens = new Map(single.map(({ log, first, token }) => [commitKey(source, log, first), token]));
    return { ends: new Map(Object.entries(indexedFrontier(root))), tokens };
  });
}

/** The files that hold a log's commits, and the commits up to `end` that no file holds. */
async function listLog(objects: ObjectStore, source: string, log: string, end: number) {
  // A listing that races a compaction can show a gap, but the next does not show the same one.
  for (let before = ''; ; ) {
    let reached = -1;
    const files = (await listAllFiles(objects, source, log)).filter(({ last }) => {
      const isLive = last > reached;
      reached = Math.max(reached, last);
      return isLive;
    });
    const gaps = [...gapsIn(files), ...(reached < end ? [{ log, first: reached + 1, last: end }] : [])];
    if (gaps.length === 0 || JSON.stringify(gaps) === before) return { files, gaps };
    before = JSON.stringify(gaps);
  }
}

/** The commits that each settled erasure or undo changed. */
async function readEdits(objects: ObjectStore, workspace: Workspace, found: Inspection) {
  const revisions = await listRevisions(objects, found.source, 'erasure', 'undo');
  const settled = revisions.filter(({ removed = 0 }) => removed > 0).map(({ epoch }) => epoch);
  const edits: { epoch: number; commits: Map<string, number[]> }[] = [];
  for (const epoch of new Set([...settled, ...(await listEdits(objects, found.source))])) {
    const path = await orDamage(downloadEdits(workspace, objects, found.source, epoch));
    if (path instanceof DamagedFile) found.damage.push({ error: path, edits: epoch });
    else {
      if (settled.includes(epoch)) edits.push({ epoch, commits: await editedCommits(workspace, path) });
      await rm(path);
    }
  }
  return edits;
}

/** Undefined if the file has gone. One with no checksums is at least read through. */
async function readWhole(objects: ObjectStore, workspace: Workspace, key: string) {
  const path = workspace.file('parquet');
  try {
    const footer = await downloadChecked(objects, key, path);
    if (footer && !footer.checksums) {
      await workspace.runApart(`SELECT max(hash(record)) FROM (${parquetSql([path])}) AS record`).catch((error) => {
        throw new DamagedFile(key, `cannot be read (${messageOf(error).replaceAll(path, key).split('\n')[0]})`);
      });
    }
    return footer;
  } finally {
    await rm(path, { force: true });
  }
}

export interface InspectOptions {
  /** Reads every file, a few at a time. Otherwise it only looks for those that are missing. */
  readonly readsFiles: boolean;
  readonly progress?: Progress;
}

/** `cursors` must have been read first. It writes nothing, and is safe beside writers, compaction and retention. */
export function inspectSource(
  store: Store,
  source: string,
  cursors: ReadonlyMap<string, Cursor> = new Map(),
  { readsFiles, progress }: InspectOptions,
): Promise<Inspection> {
  const { objects } = store;
  const found: Inspection = {
    source,
    cursors,
    damage: [],
    unedited: [],
    logNumbers: new Map(),
    files: 0,
    unchecked: 0,
  };
  return withWorkspace(store.scratch, async (workspace) => {
    const { ends, tokens } = await readIndex(objects, found);
    const edits = await readEdits(objects, workspace, found);
    const seen = new Set<string>();

    function isOurs({ key, log }: HistoryFile, { logNumber, token, commit }: CommitHeader): boolean {
      // A log whose opening commit could not be read has had to take a new number.
      const number = commit === 0 ? logNumber : (cursors.get(log)?.logNumber ?? logNumber);
      return number === logNumber && (tokens.get(key) ?? token) === token;
    }

    async function check(file: HistoryFile): Promise<void> {
      const { key, log, first, last } = file;
      if (seen.has(key)) return;
      seen.add(key);
      const footer = await orDamage(readWhole(objects, workspace, key));
      if (footer instanceof DamagedFile) return void found.damage.push({ error: footer, commits: file });
      if (!footer || !isOurs(file, footer.header)) {
        // It may have been merged since it was listed, and a writer that stalled may then have used its name.
        const holders = await orDamage(listFrom(objects, source, log, first, last));
        if (holders instanceof DamagedFile) return void found.damage.push({ error: holders, commits: file });
        if (footer && holders.some((holder) => holder.key === key))
          found.damage.push({ error: new DamagedFile(key, 'is not the file that this store wrote'), commits: file });
        for (const holder of holders) await check(holder);
        return;
      }
      const { logNumber, revision = 0 } = footer.header;
      found.logNumbers.set(log, logNumber);
      progress?.(`Checking ${source}`, ++found.files);
      if (!footer.checksums) found.unchecked++;
      if (edits.some(({ epoch, commits }) => epoch > revision && holdsAny(commits, file))) found.unedited.push(key);
    }

    for (const log of new Set([...(await listLogs(objects, source)), ...cursors.keys(), ...ends.keys()])) {
      const end = Math.max(cursors.get(log)?.commit ?? -1, ends.get(log) ?? -1);
      const { files, gaps } = await listLog(objects, source, log, end);
      for (const gap of gaps)
        found.damage.push({ error: missingCommits(source, log, gap.first, gap.last), commits: gap });
      for (const batch of readsFiles ? batchesOf(files) : []) await mapAll(batch, check, { concurrency: 16 });
    }
    return found;
  });
}
