/** Checks all that a store holds for damage. It changes nothing. */

import { HeadwaterError, messageOf, show, suggest } from '../kernel/errors.js';
import { listPassedOver } from '../pipeline/ingest/log/passed-over.js';
import { hasBegunImport } from '../pipeline/ingest/log/place.js';
import { commitKey, HISTORY_PREFIX, IMPORT_LOG, indexPrefix, sourcePrefix } from '../storage/history/keys.js';
import {
  decodeRegistry,
  definitionsObject,
  REGISTRY_BACKUP_PREFIX,
  REGISTRY_KEY,
  type RegistryState,
} from '../storage/registry/state.js';
import { readDefinitions } from '../storage/registry/update.js';
import type { Progress, Store } from '../storage/store.js';
import { mapAll } from '../storage/support/map-all.js';
import { allCursors, inspectSource } from './repair/inspect.js';
import { findLag } from './repair/lag.js';

export interface Problem {
  /** Of the object or the online item. */
  readonly key: string;
  /** What is wrong, and the remedy. */
  readonly message: string;
}

export interface Verification {
  readonly sources: readonly { source: string; files: number; unchecked: number }[];
  readonly problems: readonly Problem[];
}

const REBUILD = 'Run "headwater rebuild".';
const RESTORE = 'Restore it from a backup.';

class Problems {
  readonly all: Problem[] = [];

  add(key: string, message: string): void {
    if (!this.all.some((problem) => problem.message === message)) this.all.push({ key, message });
  }

  /** A store that cannot be reached is not damaged, so that failure is thrown. */
  async unless<T>(key: string, remedy: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof HeadwaterError && ['unavailable', 'forbidden'].includes(error.code)) throw error;
      const isExplained = error instanceof HeadwaterError && error.code === 'corrupt_data';
      this.add(key, isExplained ? error.message : `${key} cannot be read: ${messageOf(error)}. ${remedy}`);
      return undefined;
    }
  }
}

/** Returns the states that could be read: the online one, and the newest copy. */
async function checkRegistry(store: Store, problems: Problems): Promise<RegistryState[]> {
  const { objects } = store;
  const readCopy = ({ key }: { key: string }) =>
    problems.unless(key, RESTORE, async () => {
      const bytes = await objects.get(key);
      return bytes && decodeRegistry(bytes, key);
    });
  const copies = await mapAll(await objects.list(REGISTRY_BACKUP_PREFIX), readCopy, { concurrency: 16 });
  const online = await problems.unless(REGISTRY_KEY, REBUILD, () => store.registry.refresh());
  if (online?.epoch === 0 && !online.isSuspended) {
    const remedy = 'Check --data or --stack, or run "headwater apply".';
    if (copies.length === 0) throw new HeadwaterError('not_found', `This store has nothing to verify. ${remedy}`);
    problems.add(REGISTRY_KEY, `The online store is empty, but there is history. ${REBUILD}`);
  }
  // The copy is made just after the change.
  const isCopied = !online || online.epoch <= (copies.at(-1)?.epoch ?? 0);
  if (
    !isCopied &&
    (copies.length === 0 || store.clock.now() - online.changedAt > 60_000) &&
    !copies.includes(undefined)
  )
    problems.add(REGISTRY_BACKUP_PREFIX, `${REGISTRY_BACKUP_PREFIX} has no copy of the registry as it is. ${REBUILD}`);
  const states = [online, copies.at(-1)].filter((state) => state !== undefined);
  for (const id of new Set(states.flatMap(({ serving, next }) => [serving?.definitions, next?.definitions]))) {
    if (id === undefined) continue;
    const key = definitionsObject(id);
    await problems.unless(key, RESTORE, async () => {
      const definitions = await readDefinitions(store, id);
      if (definitions?.id !== id)
        problems.add(key, `The store's file ${key} is ${definitions ? 'altered' : 'missing'}. ${RESTORE}`);
    });
  }
  return states;
}

async function checkPlace(store: Store, problems: Problems): Promise<void> {
  const { reason, unfinished = [] } = (await problems.unless(REGISTRY_KEY, REBUILD, () => findLag(store))) ?? {};
  if (reason) problems.add(REGISTRY_KEY, `The online store is behind history: ${reason}. ${REBUILD}`);
  for (const { source, log, commit } of unfinished) {
    const key = commitKey(source, log, commit);
    if (log === IMPORT_LOG && commit > 0 && !(await hasBegunImport(store, source, commit)))
      problems.add(key, `The online store is behind history: it never took the import in ${key}. ${REBUILD}`);
  }
}

/** With no `names`, every source and table that the store has had. */
export async function verify(store: Store, names: readonly string[] = [], progress?: Progress): Promise<Verification> {
  const problems = new Problems();
  const states = await checkRegistry(store, problems);
  const stored = (await store.objects.folders(HISTORY_PREFIX)).flatMap(
    (name) => /^hw_source=(.+)/.exec(name)?.[1] ?? [],
  );
  const known = [...new Set([...states.flatMap(({ sources }) => Object.keys(sources)), ...stored])];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new HeadwaterError('not_found', `There is no source or table ${show(unknown)}. ${suggest(unknown, known)}`);
  const cursors = await allCursors(store, (key) => problems.add(key, `Online item ${key} is damaged. ${REBUILD}`));
  await checkPlace(store, problems);

  const sources = [];
  for (const source of names.length > 0 ? new Set(names) : known) {
    const inspect = () => inspectSource(store, source, cursors.get(source), { readsFiles: true, progress });
    const found = await problems.unless(sourcePrefix(source), RESTORE, inspect);
    if (!found) continue;
    for (const { error } of found.damage) problems.add(error.key, error.message);
    for (const key of found.unedited)
      problems.add(key, `The store's file ${key} still holds records that were erased or undone. ${REBUILD}`);
    if (found.damagedIndex) {
      const remedy = `Delete ${indexPrefix(source)}, which is built again, or run "headwater rebuild".`;
      problems.add(found.damagedIndex, `The index's file ${found.damagedIndex} is damaged or missing. ${remedy}`);
    }
    for (const { log, commit } of await listPassedOver(store, source)) {
      const key = commitKey(source, log, commit);
      if (!problems.all.some((problem) => problem.key === key))
        problems.add(key, `The online store passed over ${key} while it was damaged. ${REBUILD}`);
    }
    sources.push({ source, files: found.files, unchecked: found.unchecked });
  }
  return { sources, problems: problems.all };
}
