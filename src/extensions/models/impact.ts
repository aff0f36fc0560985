/** Which models a change to the feature file would break. */
import { type Definitions, unlessUnloadable } from '../../storage/registry/definitions.js';
import { releasesOf } from '../../storage/registry/registry.js';
import type { Store } from '../../storage/store.js';
import { type Binding, bindingOf, changesUnder, describeChanges, type FeatureChange } from './binding.js';
import { type Trace, withReads } from './trace.js';
import { listVersions, referenceOf } from './versions.js';

export interface AffectedModel {
  readonly name: string;
  readonly version: number;
  /** A version with none is not in service. */
  readonly aliases: readonly string[];
  readonly features: readonly FeatureChange[];
}

/** A view that goes offline keeps its values, but a prediction can no longer look them up. */
function withdrawals({ used }: Binding, current: Definitions, definitions: Definitions): FeatureChange[] {
  const isOffline = ({ catalog }: Definitions, view: string) => catalog.views.get(view)?.publish === 'offline';
  const goesOffline = ({ owner }: Trace) =>
    owner !== null && isOffline(definitions, owner) && !isOffline(current, owner);
  return [...used]
    .filter(([, trace]) => [...withReads([trace])].some(goesOffline))
    .map(([feature]) => ({ feature, change: 'dropped', detail: 'goes offline' }));
}

/**
 * The versions that use a feature which `definitions` would change or drop. A feature that differs from its training
 * already is left out, so that one forced change does not stand in the way of every later one.
 */
export async function modelsAffected(store: Store, definitions: Definitions): Promise<AffectedModel[]> {
  const [newest] = releasesOf(await store.registry.refresh());
  const current = newest?.loadFailure ? undefined : newest?.loaded;
  if (current?.id === definitions.id) return [];
  const affected: AffectedModel[] = [];
  for (const model of await listVersions(store.objects)) {
    const binding = await bindingOf(store, model).catch(unlessUnloadable);
    // It cannot predict, whatever is applied.
    if (!binding) continue;
    const before = current ? changesUnder(binding, current) : [];
    const after = [
      ...changesUnder(binding, definitions),
      ...(current ? withdrawals(binding, current, definitions) : []),
    ];
    const features = after.filter(
      (change) => [...before, ...after].find(({ feature }) => feature === change.feature) === change,
    );
    if (features.length > 0)
      affected.push({ name: model.name, version: model.version, aliases: model.aliases, features });
  }
  return affected;
}

/** As in `churn@3 (production): revenue_1h is dropped`. */
export function describeAffected(model: AffectedModel): string {
  const aliases = model.aliases.length > 0 ? ` (${model.aliases.join(', ')})` : '';
  return `${referenceOf(model)}${aliases}: ${describeChanges(model.features)}`;
}
