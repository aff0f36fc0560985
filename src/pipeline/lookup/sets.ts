import { resolveSet } from '../../definitions/catalog/set.js';
import { HeadwaterError, show } from '../../kernel/errors.js';
import type { Catalog, SetPlan } from '../../kernel/plan.js';
import { type Snapshot, servingRelease } from '../../storage/registry/registry.js';

const CACHED_SETS = 1000;
const caches = new WeakMap<Catalog, Map<string, SetPlan>>();

function cachedSet(catalog: Catalog, name: string): SetPlan {
  if ((caches.get(catalog)?.size ?? CACHED_SETS) >= CACHED_SETS) caches.set(catalog, new Map());
  const cache = caches.get(catalog)!;
  if (!cache.has(name)) cache.set(name, resolveSet(catalog, name));
  return cache.get(name)!;
}

function nextSet({ next }: Snapshot, name: string): SetPlan | undefined {
  try {
    return next ? cachedSet(next.loaded.catalog, name) : undefined;
  } catch {
    return undefined;
  }
}

/** The set as it is served now. One that only a release still being filled has is `not_ready`. */
export function servingSet(snapshot: Snapshot, name: string): SetPlan {
  const { catalog } = servingRelease(snapshot).loaded;
  try {
    return cachedSet(catalog, name);
  } catch (error) {
    if (!nextSet(snapshot, name)) throw error;
    throw new HeadwaterError('not_ready', `${show(name)} is still being filled from history. Try again shortly.`);
  }
}

/** The features that the set will gain once the next release is filled. */
export function pendingFeatures(snapshot: Snapshot, set: SetPlan): string[] {
  const coming = nextSet(snapshot, set.name)?.outputs ?? [];
  return coming.map(({ name }) => name).filter((name) => !set.outputs.some((output) => output.name === name));
}
