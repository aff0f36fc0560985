/** Tries new and edited `computed` functions on history. Old records that one throws on stay, but live ones are rejected. */
import { computer, outdatedColumns } from '../../kernel/computed.js';
import { messageOf, show } from '../../kernel/errors.js';
import { beforeColumn, type LayoutColumn, SYSTEM } from '../../kernel/layout.js';
import { plural } from '../../kernel/plural.js';
import { toJson, type Value } from '../../kernel/values.js';
import { identifier } from '../../storage/duckdb/text.js';
import { transpose, type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import { findParts, type HistoryPart } from '../../storage/history/parts.js';
import { scanParts } from '../../storage/history/scan.js';
import { fieldsRead } from '../../storage/registry/code/function-reads.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { Store } from '../../storage/store.js';

/** A longer history is sampled, so that `plan` stays quick. */
const MOST_ROWS = 2_000_000;

/** Parts from all through history. */
function sampleOf(parts: readonly HistoryPart[]): HistoryPart[] {
  const step = Math.ceil(parts.reduce((sum, { rows }) => sum + rows, 0) / MOST_ROWS);
  return parts.filter((_, index) => step <= 1 || (parts.length - 1 - index) % step === 0);
}

/** The column with only those inputs that its text reads, if it shows that. */
function narrowed(column: LayoutColumn): LayoutColumn {
  const compute = column.compute!;
  const fields = fieldsRead(compute.column.value);
  const from = compute.from.filter(({ name }) => fields?.has(name));
  return from.length > 0 && from.length === fields?.size ? { ...column, compute: { ...compute, from } } : column;
}

async function tryColumn(workspace: Workspace, relation: string, column: LayoutColumn) {
  const { from } = column.compute!;
  const compute = computer([...from.map(({ stored, type }) => ({ name: stored, type })), column]);
  const selected = [...from.map(({ stored }) => stored), SYSTEM.eventTime].map((name) => identifier(name));
  const query = `SELECT ${selected.join(', ')} FROM ${relation} WHERE ${SYSTEM.status} IN ('counted', 'late')`;
  const found = { rows: 0, failed: 0, example: '' };
  for await (const columns of workspace.columns(query)) {
    for (const values of transpose(columns) as Value[][]) {
      found.rows++;
      const time = values.pop()!;
      try {
        compute(values);
      } catch (error) {
        if (found.failed++ > 0) continue;
        const cells = from.map(({ name, type }, index) => `${name}=${show(toJson(values[index]!, type))}`);
        const reason = messageOf((error as Error).cause ?? error);
        found.example = `the record of ${toJson(time, 'timestamp')} with ${cells.join(', ')}: ${reason}`;
      }
    }
  }
  return found;
}

export async function failuresIn(store: Store, source: string, before: Definitions | undefined, after: Definitions) {
  const layout = after.layouts.get(source)!;
  const changed = outdatedColumns(layout, before?.layouts.get(source) ?? [])
    .filter(({ name, compute }) => name !== beforeColumn(compute!.column.name))
    .map(narrowed);
  const { parts } = await findParts(store.objects, source, {});
  const sample = sampleOf(parts);
  if (sample.length === 0) return [];
  return withWorkspace(store.scratch, async (workspace) => {
    const columns = changed.flatMap(({ compute }) => compute!.from.map(({ stored }) => stored));
    const relation = await scanParts(workspace, store.objects, source, layout, sample, { columns });
    const warnings: string[] = [];
    for (const column of changed) {
      const { rows, failed, example } = await tryColumn(workspace, relation, column);
      if (failed === 0) continue;
      const share = `${failed.toLocaleString('en')} of ${sample.length < parts.length ? 'a sample of ' : ''}${plural(rows, 'record')}`;
      warnings.push(
        `${source}: computed ${show(column.compute!.column.name)} throws on ${share} in history, where it will be null. ` +
          `Live records like them will be rejected, so have it return null for them. One is ${example}`,
      );
    }
    return warnings;
  });
}
