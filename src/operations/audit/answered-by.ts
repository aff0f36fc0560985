import { partOfSet, resolveSet } from '../../definitions/catalog/set.js';
import { HeadwaterError } from '../../kernel/errors.js';
import type { SetPlan } from '../../kernel/plan.js';
import type { LoggedLookup } from '../../pipeline/lookup/sampling.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import { readDefinitions } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';

export interface LookupGroup {
  readonly definitions: Definitions;
  /** A model looks up only the part of its set that it needs. */
  readonly set: SetPlan;
  readonly lookups: LoggedLookup[];
}

async function emptyGroup(store: Store, lookup: LoggedLookup): Promise<LookupGroup | undefined> {
  const definitions = await readDefinitions(store, lookup.definitions);
  if (!definitions) throw new HeadwaterError('corrupt_data', `The store has lost definitions ${lookup.definitions}.`);
  const names = new Set([...Object.keys(lookup.values), ...Object.keys(lookup.given)]);
  try {
    return { definitions, set: partOfSet(resolveSet(definitions.catalog, lookup.set), names), lookups: [] };
  } catch (error) {
    if (error instanceof HeadwaterError && error.code === 'not_found') return undefined;
    throw error;
  }
}

/** Groups lookups by what answered them. It leaves out those of a model whose set has gone from the feature file. */
export async function answeredBy(store: Store, lookups: readonly LoggedLookup[]): Promise<LookupGroup[]> {
  const groups = new Map<string, LookupGroup | undefined>();
  for (const lookup of lookups) {
    const requested = Object.keys(lookup.given).filter((name) => !Object.hasOwn(lookup.values, name));
    const name = JSON.stringify([lookup.definitions, lookup.set, Object.keys(lookup.values), requested]);
    if (!groups.has(name)) groups.set(name, await emptyGroup(store, lookup));
    groups.get(name)?.lookups.push(lookup);
  }
  return [...groups.values()].filter((group) => group !== undefined);
}
