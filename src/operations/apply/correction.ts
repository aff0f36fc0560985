/** Lets a rebuild go on with a corrected feature file, where the stored one no longer loads. */
import { HeadwaterError } from '../../kernel/errors.js';
import { type Definitions, viewFingerprint } from '../../storage/registry/definitions.js';
import type { RegistryState } from '../../storage/registry/state.js';
import { saveDefinitions } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import { refusalsOf } from './refusals.js';
import { shapesAfter } from './shapes.js';

export async function withCorrected(store: Store, state: RegistryState, corrected: Definitions) {
  const refusals = await refusalsOf(store, state, corrected.catalog);
  if (refusals.length > 0) throw new HeadwaterError('conflict', refusals.join('\n'));
  store.registry.offer(corrected);
  const views = [...corrected.catalog.views].map(([name, view]) => [
    name,
    { fingerprint: viewFingerprint(corrected, view), generation: state.epoch },
  ]);
  const next = { ...(await saveDefinitions(store, corrected)), views: Object.fromEntries(views) };
  return { state: { ...state, next, sources: shapesAfter(state, corrected.catalog) }, corrected };
}
