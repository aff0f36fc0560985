import type { Column } from '../../kernel/values.js';
import { identifier } from '../../storage/duckdb/text.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import { scanHistory } from '../../storage/history/scan.js';
import type { Store } from '../../storage/store.js';

/** How many records have a value in a float column, or a list of floats, that no int can hold. */
export function countFractions(store: Store, source: string, column: Column): Promise<number> {
  return withWorkspace(store.scratch, async (workspace) => {
    const { relation } = await scanHistory(workspace, store.objects, source, [column], { columns: [column.name] });
    const values = column.type.endsWith('[]') ? identifier(column.name) : `[${identifier(column.name)}]`;
    const isOdd = `n <> trunc(n) OR abs(n) > ${Number.MAX_SAFE_INTEGER}`;
    return workspace.count(`${relation} WHERE len(list_filter(${values}, lambda n: ${isOdd})) > 0`);
  });
}
