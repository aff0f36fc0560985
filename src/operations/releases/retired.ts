import { generationPrefix, STATE_PREFIX } from '../../storage/online/keys.js';
import { updateRegistry, usedGenerations } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';

/** Longer than a Lambda that read the registry before the switch can still be running. */
const LINGER_MS = 20 * 60_000;

async function deleteState(store: Store, prefix: string, isUnwanted: (key: string) => boolean): Promise<void> {
  for await (const keys of store.online.scan(prefix)) {
    const unwanted = keys.filter(isUnwanted);
    if (unwanted.length > 0) await store.online.delete(unwanted);
  }
}

/** Deletes the online items of generations that have been out of use for `lingerMs`. */
export async function dropRetired(store: Store, lingerMs = LINGER_MS): Promise<void> {
  const { retired } = await store.registry.refresh();
  const due = retired.filter(({ at }) => store.clock.now() - at >= lingerMs);
  const prefixes = due.map(({ view, generation }) => generationPrefix(view, generation));
  if (prefixes.length === 0) return;
  await deleteState(store, prefixes.length === 1 ? prefixes[0]! : STATE_PREFIX, (key) =>
    prefixes.some((prefix) => key.startsWith(prefix)),
  );
  const dropped = new Set(due.map((each) => JSON.stringify(each)));
  await updateRegistry(store, (state) => ({
    ...state,
    retired: state.retired.filter((each) => !dropped.has(JSON.stringify(each))),
  }));
}

/** Deletes at once the state of every generation that is out of use, whether or not the registry still lists it. */
export async function dropUnused(store: Store): Promise<void> {
  const snapshot = await store.registry.refresh();
  // Lookups trust their copy of the registry for a while, and must not find its generations empty.
  await store.clock.sleep(3 * store.registry.maxAgeMs);
  const used = usedGenerations(snapshot);
  await deleteState(store, STATE_PREFIX, (key) => {
    const [view, generation] = key.slice(STATE_PREFIX.length).split('/');
    return !used.has(`${view}/${generation}`) && Number(generation) <= snapshot.epoch;
  });
}

/** A fill that was overtaken may have written after its generation was dropped, even an erased key. */
export async function retireIfUnused(store: Store, view: string, generation: number): Promise<void> {
  if (usedGenerations(await store.registry.refresh()).has(`${view}/${generation}`)) return;
  await updateRegistry(store, (state) => ({
    ...state,
    retired: [...state.retired, { view, generation, at: state.changedAt }],
  }));
}
