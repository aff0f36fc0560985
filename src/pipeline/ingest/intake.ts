import { findSource, requiredColumns } from '../../definitions/catalog/catalog.js';
import type { WantedColumn } from '../../formats/files/types.js';
import { indexIn, type Layout, layoutOf } from '../../kernel/layout.js';
import type { SourcePlan } from '../../kernel/plan.js';
import { getOwn } from '../../kernel/values.js';
import { releasesOf, type Snapshot, servingRelease } from '../../storage/registry/registry.js';

/** How a source's records are taken in now. */
export interface Intake {
  readonly source: SourcePlan;
  readonly layout: Layout;
  /** The declared columns that a whole file must have. */
  readonly required: ReadonlySet<string>;
  /** Where the layout has the columns that serve as a key or an id. */
  readonly keyIndexes: readonly number[];
}

const intakes = new WeakMap<Snapshot, Map<string, Intake>>();

function makeIntake(snapshot: Snapshot, name: string): Intake {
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

export function intakeOf(snapshot: Snapshot, source: string): Intake {
  if (!intakes.has(snapshot)) intakes.set(snapshot, new Map());
  const known = intakes.get(snapshot)!;
  if (!known.has(source)) known.set(source, makeIntake(snapshot, source));
  return known.get(source)!;
}

/** What to ask of a file of the source's records. */
export function wantedColumns({ source, required, keyIndexes }: Intake): WantedColumn[] {
  return source.columns.map((column, index) => ({
    ...column,
    required: required.has(column.name),
    notNull: column.name === source.timestamp || source.primaryKey.includes(column.name),
    isKey: keyIndexes.includes(index),
  }));
}
