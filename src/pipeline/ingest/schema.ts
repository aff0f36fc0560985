import { findSource, requiredColumns } from '../../definitions/catalog/catalog.js';
import type { WantedColumn } from '../../formats/files/types.js';
import { indexIn, type Layout } from '../../kernel/layout.js';
import type { SourcePlan } from '../../kernel/plan.js';
import { layoutOf } from '../../kernel/sources/index.js';
import { getOwn } from '../../kernel/values.js';
import { releasesOf, type Snapshot, servingRelease } from '../../storage/registry/registry.js';

/** The columns with which a source's records are taken in now, across the releases that are live. */
export interface IngestSchema {
  readonly source: SourcePlan;
  readonly layout: Layout;
  /** The declared columns that a whole file must have. */
  readonly required: ReadonlySet<string>;
  /** Where the layout has the columns that serve as a key or an id. */
  readonly keyIndexes: readonly number[];
}

const schemas = new WeakMap<Snapshot, Map<string, IngestSchema>>();

function makeSchema(snapshot: Snapshot, name: string): IngestSchema {
  const all = releasesOf(snapshot).map(({ loaded }) => loaded);
  const having = all.filter(({ catalog }) => catalog.sources.has(name));
  const newest = having[0] ?? all[0] ?? servingRelease(snapshot).loaded;
  const plan = findSource(newest.catalog, name);
  // While a release is being filled, the one still serving needs the columns that it drops.
  const older = having[1]?.catalog.sources.get(name)?.columns ?? [];
  const dropped = older.filter((column) => indexIn([...plan.columns, ...plan.computed], column.name) < 0);
  const source = { ...plan, columns: [...plan.columns, ...dropped] };
  const layout = layoutOf(source, getOwn(newest.bundle.computed, name) ?? {});
  const views = [...newest.catalog.views.values()].filter((view) => view.source === plan);
  const keys = new Set([
    source.id,
    ...source.primaryKey,
    ...views.flatMap((view) => view.keys.map(({ stored }) => stored)),
  ]);
  const keyIndexes = layout.flatMap((column, index) =>
    column.type === 'string' && keys.has(column.name) ? [index] : [],
  );
  return { source, layout, required: requiredColumns(newest.catalog, plan), keyIndexes };
}

export function ingestSchemaOf(snapshot: Snapshot, source: string): IngestSchema {
  if (!schemas.has(snapshot)) schemas.set(snapshot, new Map());
  const known = schemas.get(snapshot)!;
  if (!known.has(source)) known.set(source, makeSchema(snapshot, source));
  return known.get(source)!;
}

/** What to ask of a file of the source's records. */
export function wantedColumns({ source, required, keyIndexes }: IngestSchema): WantedColumn[] {
  return source.columns.map((column, index) => ({
    ...column,
    required: required.has(column.name),
    notNull: column.name === source.timestamp || source.primaryKey.includes(column.name),
    isKey: keyIndexes.includes(index),
  }));
}
