import { indexIn, type Layout, type LayoutColumn } from '../../kernel/layout.js';
import type { SourcePlan } from '../../kernel/plan.js';
import { getOwn } from '../../kernel/values.js';
import type { Workspace } from '../../storage/duckdb/workspace.js';
import { relationOf, type StagedFile, stageFiles } from '../../storage/history/scan.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { RegistryState, SourceShape } from '../../storage/registry/state.js';
import type { Store } from '../../storage/store.js';

/** A source's history with every column that it has ever had, though the feature file may have dropped it all. */
export interface WholeHistory {
  readonly source: string;
  readonly shape: SourceShape;
  readonly plan: SourcePlan | undefined;
  readonly layout: Layout;
  readonly relation: string;
  readonly files: readonly StagedFile[];
}

/** `definitions` are the releases', newest first. */
export async function wholeHistory(
  store: Store,
  workspace: Workspace,
  source: string,
  { sources }: RegistryState,
  definitions: readonly Definitions[],
): Promise<WholeHistory> {
  const newest = definitions.find(({ layouts }) => layouts.has(source));
  const shape = getOwn(sources, source)!;
  const files = await stageFiles(workspace, store.objects, source);
  const layout: LayoutColumn[] = [...(newest?.layouts.get(source) ?? [])];
  const add = (column: LayoutColumn): void => {
    // SQL does not tell names apart by case.
    if (!layout.some(({ name }) => name.toLowerCase() === column.name.toLowerCase())) layout.push(column);
  };
  for (const [name, type] of Object.entries(shape.columns)) add({ name, type });
  const filled = files.filter(({ header }) => header.records > 0);
  for (const { header } of filled.toSorted((a, b) => b.header.epoch - a.header.epoch)) {
    // A computed column that is gone can have had several types, and only its own values would tell.
    for (const column of header.columns)
      if (column.fingerprint === undefined && indexIn(layout, column.name) < 0) add(column);
  }
  const relation = await relationOf(workspace, files, layout);
  return { source, shape, plan: newest?.catalog.sources.get(source), layout, relation, files };
}
