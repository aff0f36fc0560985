/** Restores the online store from the object store alone, whether it is gone or only damaged. */

import { HeadwaterError, show } from '../kernel/errors.js';
import { kindOf } from '../kernel/sources/index.js';
import { getOwn } from '../kernel/values.js';
import { CLAIM_LIFE_MS } from '../pipeline/ingest/deduplication/claims.js';
import type { RowVersion } from '../pipeline/ingest/deduplication/rows.js';
import { hashedKey } from '../pipeline/ingest/import/repeats.js';
import { type Cursor, cursorKey, logCountKey, readCursor } from '../pipeline/ingest/log/cursor.js';
import { distrustOpenLogs } from '../pipeline/ingest/log/open-logs.js';
import { decodeDocument, encodeDocument, updateDocument } from '../storage/documents.js';
import { withWorkspace } from '../storage/duckdb/workspace.js';
import { readHeader } from '../storage/history/commit-file.js';
import { type CommitHeader, sequenceOf } from '../storage/history/header.js';
import { type Frontier, frontierOf, listFrom, listLiveFiles, listLogs } from '../storage/history/listing.js';
import type { OnlineItem } from '../storage/ports.js';
import { type Definitions, UnloadableDefinitions, viewFingerprint } from '../storage/registry/definitions.js';
import { decodeRegistry, REGISTRY_BACKUP_PREFIX, REGISTRY_KEY, type RegistryState } from '../storage/registry/state.js';
import { readDefinitions, saveDefinitions, updateRegistry } from '../storage/registry/update.js';
import { inBackground, type Progress, type Store } from '../storage/store.js';
import { mapAll } from '../storage/support/map-all.js';
import { uniqueToken } from '../storage/support/token.js';
import { refusalsOf } from './apply/refusals.js';
import { shapesAfter } from './apply/shapes.js';
import { finishChanges } from './finish-changes.js';
import { lastRunKey, placeKey } from './maintenance/compact.js';
import { withFreshGenerations } from './releases/generations.js';
import { dropUnused } from './releases/retired.js';
import { hasRows } from './revisions/decide.js';
import { currentRows, repairLockables, restoreClaims } from './revisions/deduplication.js';
import { rewriteHistory } from './revisions/revise.js';
import { wholeHistory } from './revisions/whole-history.js';

/** The registry's last changes can have died before their copies, and their epochs must not be used again. */
const EPOCH_MARGIN = 1000;
/** The online items that are JSON documents, and that the store can do without or gets back from history. */
const DOCUMENTS = /^(log|id|row|schedule|lease)\//;

function isReadable(item: OnlineItem): boolean {
  try {
    return Boolean(decodeDocument(item.data, 'An online item'));
  } catch {
    return false;
  }
}

async function deleteUnreadable({ online }: Store): Promise<void> {
  for await (const { keys: page } of online.scan('')) {
    const keys = page.filter((key) => DOCUMENTS.test(key));
    const items = keys.length > 0 ? await online.get(keys) : [];
    const unreadable = keys.filter((_, index) => items[index] && !isReadable(items[index]));
    if (unreadable.length > 0) await online.delete(unreadable);
  }
}

/** The newer of the online registry and its last copy. `lost` is set when that is the copy. */
async function findRegistry({ objects, online }: Store) {
  const key = (await objects.list(REGISTRY_BACKUP_PREFIX)).at(-1)?.key;
  const copy = key === undefined ? undefined : decodeRegistry((await objects.get(key))!, key);
  const [item] = await online.get([REGISTRY_KEY]);
  const stored = item && isReadable(item) ? decodeRegistry(item.data) : undefined;
  if (stored && stored.epoch >= (copy?.epoch ?? 0)) return { state: stored };
  if (copy) return { state: copy, lost: { version: item?.version ?? null } };
  throw new HeadwaterError(
    'not_found',
    'This store has no history to rebuild from. Check --data or --stack, or run "headwater apply".',
  );
}

async function restoreDefinitions(store: Store, { next, serving }: RegistryState): Promise<Definitions[]> {
  const all: Definitions[] = [];
  for (const { definitions: id } of [next, serving].filter((release) => release !== null)) {
    const definitions = await readDefinitions(store, id);
    if (!definitions)
      throw new HeadwaterError(
        'corrupt_data',
        `The object store has lost the feature file ${show(id)}. Restore its registry folder from a backup.`,
      );
    await saveDefinitions(store, definitions);
    all.push(definitions);
  }
  return all;
}

/** The header of each log's last commit, up to the frontier. */
function lastHeaders({ objects }: Store, source: string, frontier: Frontier): Promise<CommitHeader[]> {
  async function read([log, commit]: [string, number]): Promise<CommitHeader> {
    const [file] = await listFrom(objects, source, log, commit, commit);
    return (await readHeader(objects, file!.key)) ?? read([log, commit]);
  }
  return mapAll(Object.entries(frontier), read, { concurrency: 16 });
}

function restoreIdsAndRows(store: Store, source: string, state: RegistryState, definitions: readonly Definitions[]) {
  const { versionsRows } = kindOf(getOwn(state.sources, source)!);
  const lapsedBy = store.clock.now() - CLAIM_LIFE_MS;
  const isPassed = ({ committedAt }: { committedAt: number }): boolean => !versionsRows && committedAt < lapsedBy;
  return withWorkspace(store.scratch, async (workspace) => {
    const ends = await lastHeaders(store, source, frontierOf(await listLiveFiles(store.objects, source)));
    const history = await wholeHistory(store, workspace, source, state, definitions, { isPassed });
    if (history.plan?.id) await restoreClaims(store, workspace, history, history.relation);
    if (!hasRows(history)) return;
    // A version that was committed since history was read is newer than any found there.
    const read = new Map(ends.map(({ logNumber, records }) => [logNumber, records]));
    const wasRead = ({ seq }: RowVersion): boolean =>
      [...read].some(([log, records]) => seq >= sequenceOf(log, 0) && seq < sequenceOf(log, records));
    for await (const rows of currentRows(workspace, history, history.relation)) {
      const repairs = [...rows].map(
        ([key, row]) => [key, (old?: RowVersion) => (old && !wasRead(old) ? old : row)] as const,
      );
      await repairLockables(store, source, new Map(repairs));
    }
  });
}

async function restoreLogs(store: Store, source: string): Promise<void> {
  const earlier = new Map<string, Cursor | undefined>();
  for (const log of await listLogs(store.objects, source)) earlier.set(log, await readCursor(store, source, log));
  const ends = await lastHeaders(store, source, frontierOf(await listLiveFiles(store.objects, source)));
  // History may have come back from a backup, and the items that these vouch for may be lost.
  await store.online.delete([hashedKey(source), lastRunKey(source), ...ends.map(({ log }) => placeKey(source, log))]);
  const count = Math.max(0, ...ends.map(({ logNumber }) => logNumber));
  await updateDocument<{ count: number }>(store, logCountKey(source), (old) =>
    (old?.count ?? 0) >= count ? undefined : { count },
  );
  for (const { log, logNumber, commit, records, position, epoch } of ends) {
    const isAhead = (earlier.get(log)?.commit ?? -1) > commit;
    await updateDocument<Cursor>(store, cursorKey(source, log), (old) =>
      // One commit behind is how a healthy log looks while its writer is at work.
      old?.logNumber === logNumber && old.commit >= commit - 1 && !isAhead
        ? undefined
        : { logNumber, commit, records, position, epoch },
    );
  }
}

/** Gives the feature file to go on with, if the stored one no longer loads. */
export type Correction = (failure: UnloadableDefinitions) => Promise<Definitions>;

/** The registry to rebuild, and its definitions. With corrected ones it counts as lost, as nothing can serve. */
async function restoreRegistry(store: Store, correction?: Correction) {
  const { state, lost } = await findRegistry(store);
  try {
    const definitions = await restoreDefinitions(store, state);
    for (const release of [state.next, state.serving]) await store.registry.load(release);
    return { state, lost, definitions };
  } catch (error) {
    if (!(error instanceof UnloadableDefinitions && correction)) throw error;
    const corrected = await correction(error);
    const refusals = await refusalsOf(store, state, corrected.catalog);
    if (refusals.length > 0) throw new HeadwaterError('conflict', refusals.join('\n'));
    store.registry.offer(corrected);
    const views = [...corrected.catalog.views].map(([name, view]) => [
      name,
      { fingerprint: viewFingerprint(corrected, view), generation: state.epoch },
    ]);
    const next = { ...(await saveDefinitions(store, corrected)), views: Object.fromEntries(views) };
    const [item] = await store.online.get([REGISTRY_KEY]);
    return {
      state: { ...state, next, sources: shapesAfter(state.sources, corrected.catalog) },
      lost: { version: item?.version ?? null },
      definitions: [corrected],
    };
  }
}

/** Writers that find no registry or no cursor fail and are retried, so ids and rows come back first, and the registry last. */
export async function rebuild(
  store: Store,
  progress?: Progress,
  correction?: Correction,
): Promise<{ views: string[] }> {
  const { state, lost, definitions } = await restoreRegistry(store, correction);
  progress?.('Checking the online store');
  await deleteUnreadable(store);
  for (const source of Object.keys(state.sources)) {
    progress?.(`Restoring ${source}`);
    await rewriteHistory(store, source);
    const hasIds = definitions.some(({ catalog }) => catalog.sources.get(source)?.id);
    if (hasIds || kindOf(getOwn(state.sources, source)!).versionsRows)
      await restoreIdsAndRows(inBackground(store), source, state, definitions);
    await restoreLogs(store, source);
    await distrustOpenLogs(store, source);
  }
  if (lost) {
    const base = { ...state, epoch: state.epoch + EPOCH_MARGIN, serving: null, next: state.next ?? state.serving };
    const data = encodeDocument(await withFreshGenerations(store, base, () => true));
    await store.online.put([{ key: REGISTRY_KEY, data, version: uniqueToken(), expected: lost.version }]);
  }
  await updateRegistry(store, (current) => withFreshGenerations(store, current, () => true));
  await finishChanges(store, progress);
  await dropUnused(store);
  return { views: [...definitions[0]!.catalog.views.keys()] };
}
