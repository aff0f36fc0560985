/** Feast's `POST /get-online-features`, in terms of a lookup. */

import { HeadwaterError, show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import type { Catalog, SetPlan } from '../../kernel/plan.js';
import { feedOf } from '../../kernel/sources/index.js';
import { getOwn, toJson, type Value } from '../../kernel/values.js';
import { feastName } from './names.js';

export interface FeastRequest {
  /** Each is a name that a lookup takes. Feast lets two views have a feature of one name, so each view is its own. */
  readonly sets: readonly string[];
  readonly rows: readonly Record<string, unknown>[];
  readonly fullNames: boolean;
}

function refuse(problem: string): never {
  throw new HeadwaterError('invalid_input', problem);
}

function ownName(known: ReadonlyMap<string, unknown>, name: string): string {
  return known.has(name) ? name : ([...known.keys()].find((own) => feastName(own) === name) ?? name);
}

function setsOf(catalog: Catalog, { feature_service: service, features }: Record<string, unknown>): string[] {
  if (typeof service === 'string') return [ownName(catalog.sets, service)];
  if (!Array.isArray(features) || features.length === 0)
    refuse('Give "feature_service", or "features" as in ["view:feature"].');
  const byView = new Map<string, Set<string>>();
  for (const reference of features) {
    const [, view, feature] =
      (typeof reference === 'string' && /^([^:,]+):([^,]+)$/.exec(reference)) ||
      refuse(`${show(reference)} is not a "view:feature" name.`);
    const own = ownName(catalog.views, view!);
    byView.set(own, (byView.get(own) ?? new Set<string>()).add(`${own}:${feature}`));
  }
  return [...byView.values()].map((names) => [...names].join(','));
}

export function readFeastRequest(catalog: Catalog, body: unknown): FeastRequest {
  if (!isRecord(body) || !isRecord(body.entities))
    refuse('The body needs "entities", as in { "user_id": ["u1", "u2"] }.');
  const columns = Object.entries(body.entities);
  const count = (columns[0]?.[1] as unknown[] | undefined)?.length ?? 1;
  for (const [name, values] of columns) {
    if (!Array.isArray(values) || values.length !== count)
      refuse(`Entity ${show(name)} must be a list, as long as the others.`);
  }
  return {
    sets: setsOf(catalog, body),
    rows: Array.from({ length: count }, (_, row) =>
      Object.fromEntries(columns.map(([name, values]) => [name, (values as unknown[])[row]])),
    ),
    fullNames: body.full_feature_names === true,
  };
}

interface Looked {
  readonly at: number;
  readonly set: SetPlan;
  readonly values: readonly (readonly Value[])[];
}

const NO_TIME = '1970-01-01T00:00:00Z';

interface Answered {
  readonly name: string;
  readonly values: readonly unknown[];
  readonly time: string;
  readonly isFound: (row: number) => boolean;
}

/** An empty window is a value, so only a table can lack a key: when all that is asked of it is null. */
function featureColumns({ at, set, values }: Looked, fullNames: boolean): Answered[] {
  const lookups = set.lookups.flatMap((lookup) => lookup.outputs.map(() => lookup));
  return set.outputs.map(({ name, type }, index) => {
    const lookup = lookups[index];
    return {
      name: fullNames ? `${feastName(lookup?.view.name ?? set.name)}__${name}` : name,
      values: values.map((row) => toJson(row[index]!, type)),
      time: new Date(at).toISOString(),
      isFound: (row) =>
        !lookup ||
        !feedOf(lookup.view).isTable ||
        values[row]!.some((value, other) => lookups[other] === lookup && value !== null),
    };
  });
}

export function feastAnswer({ rows, fullNames }: FeastRequest, results: readonly Looked[]) {
  const keyNames = new Set(results.flatMap(({ set }) => set.keys.map(({ name }) => name)));
  const columns: Answered[] = [
    ...[...keyNames].map((name) => ({
      name,
      values: rows.map((row) => getOwn(row, name)),
      time: NO_TIME,
      isFound: () => true,
    })),
    ...results.flatMap((result) => featureColumns(result, fullNames)),
  ];
  const names = columns.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) refuse(`Two features are named ${show(repeated)}. Set "full_feature_names" to true.`);
  return {
    metadata: { feature_names: names },
    results: columns.map(({ values, time, isFound }) => ({
      values,
      statuses: rows.map((_, row) => (isFound(row) ? 'PRESENT' : 'NOT_FOUND')),
      event_timestamps: rows.map((_, row) => (isFound(row) ? time : NO_TIME)),
    })),
  };
}
