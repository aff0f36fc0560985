/** A release may not describe a source in a way that its history cannot follow. */

import { show } from '../../kernel/errors.js';
import type { Catalog, SourcePlan } from '../../kernel/plan.js';
import { typeOf } from '../../kernel/types/index.js';
import { getOwn } from '../../kernel/values.js';
import type { RegistryState, SourceShape } from '../../storage/registry/state.js';

type Shapes = RegistryState['sources'];

function shapeOf({ kind, timestamp, primaryKey, columns }: SourcePlan, old?: SourceShape): SourceShape {
  return {
    kind,
    timestamp,
    primaryKey,
    columns: { ...old?.columns, ...Object.fromEntries(columns.map(({ name, type }) => [name, type])) },
  };
}

function conflictsOf(source: SourcePlan, old: SourceShape): string[] {
  const fixed = [
    ['kind', old.kind, source.kind],
    ['timestamp', old.timestamp, source.timestamp],
    ['key', old.primaryKey, source.primaryKey],
  ] as const;
  const changed = fixed
    .filter(([, before, after]) => JSON.stringify(before) !== JSON.stringify(after))
    .map(
      ([what, before, after]) =>
        `its ${what} was ${show(before)}, and cannot become ${show(after)}. Give it a new name, and import its history again.`,
    );
  const retyped = source.columns.flatMap(({ name, type }) => {
    const before = getOwn(old.columns, name) ?? type;
    if (before === type || typeOf(before).widensTo === type) return [];
    return [
      `history holds column ${show(name)} as ${before}, which cannot become ${type}. Declare a column with a new name, or convert it in computed.`,
    ];
  });
  return [...changed, ...retyped].map((problem) => `source ${show(source.name)}: ${problem}`);
}

/** Why the catalogue cannot be applied, if it cannot. A source with no records yet may change freely. */
export async function shapeConflicts(
  shapes: Shapes,
  catalog: Catalog,
  hasHistory: (source: string) => Promise<boolean>,
): Promise<string[]> {
  const conflicts: string[] = [];
  for (const source of catalog.sources.values()) {
    const old = getOwn(shapes, source.name);
    const found = old ? conflictsOf(source, old) : [];
    if (found.length > 0 && (await hasHistory(source.name))) conflicts.push(...found);
  }
  return conflicts;
}

export function shapesAfter(shapes: Shapes, catalog: Catalog): Shapes {
  const updated = [...catalog.sources.values()].map((source) => [
    source.name,
    shapeOf(source, getOwn(shapes, source.name)),
  ]);
  return { ...shapes, ...Object.fromEntries(updated) };
}
