/** Turns each view's swept results into a set's answer: in the labels' order, with overrides and `derived`. */
import { ROW } from '../../../formats/files/types.js';
import { finishRow, needsDerived } from '../../../kernel/derive.js';
import type { SetPlan } from '../../../kernel/plan.js';
import type { Value } from '../../../kernel/values.js';
import { identifier } from '../../../storage/duckdb/text.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import type { Progress } from '../../../storage/store.js';
import { type Labels, overridesSql, timeSql } from './labels.js';
import { featureColumn, storedFeaturesOf, type ViewTask } from './tasks.js';

export interface TaskResults {
  readonly task: ViewTask;
  /** A query for all the task's results, as `Swept.table` holds them. */
  readonly query: string;
  readonly isInSlotOrder: boolean;
}

/** A condition that stops a query, should relations that are paired by position ever be out of step. */
export function alignedSql(row: string, relations: readonly string[]): string {
  const tests = ['true', ...relations.map((relation) => `${relation}.${ROW} = ${row}`)];
  return `CASE WHEN ${tests.join(' AND ')} THEN true ELSE error('Rows were paired out of order.') END`;
}

/** A relation with the rows of one that has `ROW`, stored in that order, which pairing by position needs. */
async function inRowOrder(workspace: Workspace, relation: string, columns = '*'): Promise<string> {
  const table = workspace.name('ordered');
  await workspace.run(`CREATE TABLE ${table} AS SELECT ${columns} FROM ${relation} ORDER BY ${ROW}`);
  return table;
}

/** For each lookup, a relation in row order, named `lookupN`, with `ROW` and the stored features it needs. */
async function lookupRelations(workspace: Workspace, set: SetPlan, results: readonly TaskResults[], rows: number) {
  const relations: string[] = [];
  for (const { task, query, isInSlotOrder } of results) {
    for (const [position, lookup] of task.lookups.entries()) {
      const first = position * rows;
      const columns = [...new Set(storedFeaturesOf(lookup))].map((feature) => featureColumn(task.view, feature));
      const own = `(SELECT slot - ${first} AS ${ROW}, ${columns.join(', ')} FROM (${query})
        WHERE slot >= ${first} AND slot < ${first + rows})`;
      relations.push(
        `${isInSlotOrder ? own : await inRowOrder(workspace, own)} AS lookup${set.lookups.indexOf(lookup)}`,
      );
    }
  }
  return relations;
}

/** The labels' part: `time`, `requestN`, and `overrideN` with `overridesN` for the output at each position N. */
function callerColumns(set: SetPlan, labels: Labels): string[] {
  const has = (name: string) => labels.supplied?.has(name) ?? false;
  return [
    `${timeSql(labels)} AS time`,
    ...set.request.map(({ name }, index) => `${has(name) ? identifier(name) : 'NULL::BOOLEAN'} AS request${index}`),
    ...set.outputs.flatMap(({ name }, index) =>
      has(name)
        ? [`${identifier(name)} AS override${index}`, `${overridesSql(labels, name)} AS overrides${index}`]
        : [],
    ),
  ];
}

/** For each output, the column that holds it; or null for a derived one. */
function storedColumns(set: SetPlan): (string | null)[] {
  const own = set.lookups.flatMap(({ view, outputs }, lookup) =>
    outputs.map(({ index }) => (index < view.features.length ? `lookup${lookup}.feature${index}` : null)),
  );
  return [...own, ...set.derived.map(() => null)];
}

/** Runs the users' functions row by row, into a table with `derivedN` for the output at each position N. */
async function derive(
  workspace: Workspace,
  set: SetPlan,
  from: string,
  overridden: number[],
  done: (rows: number) => void,
) {
  const selected = ['time'];
  const select = (column: string): number => selected.push(column) - 1;
  const stored = set.lookups.map((lookup, index) => {
    const needed = storedFeaturesOf(lookup);
    return lookup.view.features.map((feature, at) =>
      needed.includes(feature) ? select(`lookup${index}.feature${at}`) : -1,
    );
  });
  const request = set.request.map((_, index) => select(`request${index}`));
  const given = overridden.map((index) => ({
    index,
    value: select(`override${index}`),
    is: select(`overrides${index}`),
  }));
  const positions = storedColumns(set).flatMap((column, index) => (column === null ? [index] : []));
  const writer = await workspace.createTable(
    'derived',
    positions.map((index) => ({ name: `derived${index}`, type: set.outputs[index]!.type })),
  );
  try {
    for await (const columns of workspace.columns(`SELECT ${selected.join(', ')} FROM ${from}`)) {
      const times = columns[0] as number[];
      const derived = positions.map((): Value[] => []);
      times.forEach((time, row) => {
        const cell = (column: number): Value => (column < 0 ? null : (columns[column]![row] as Value));
        const overrides: (Value | undefined)[] = [];
        for (const { index, value, is } of given) if (cell(is)) overrides[index] = cell(value);
        const values = stored.map((features) => features.map(cell));
        const answer = finishRow(set, values, { request: request.map(cell), overrides }, time);
        for (const [column, index] of positions.entries()) derived[column]!.push(answer[index] as Value);
      });
      writer.append(derived);
      done(times.length);
    }
  } finally {
    writer.close();
  }
  return writer.table;
}

/** Makes a view of `ROW` and the set's outputs, in row order. */
export async function finish(
  workspace: Workspace,
  set: SetPlan,
  labels: Labels,
  rows: number,
  results: readonly TaskResults[],
  progress?: Progress,
): Promise<string> {
  const overridden = set.outputs.flatMap(({ name }, index) => (labels.supplied?.has(name) ? [index] : []));
  const hasDerived = set.derived.length > 0 || set.lookups.some(needsDerived);
  const lookups = results.flatMap(({ task }) => task.lookups.map((lookup) => `lookup${set.lookups.indexOf(lookup)}`));
  const parts = await lookupRelations(workspace, set, results, rows);
  // Every part but the first is copied, so results that have every slot in place stand in for the numbers.
  const hasNumbers = results[0]?.isInSlotOrder ?? false;
  if (!hasNumbers) parts.unshift(`range(${rows}) AS numbers(number)`);
  const number = hasNumbers ? `${lookups[0]}.${ROW}` : 'number';
  if (hasDerived || overridden.length > 0) {
    parts.push(await inRowOrder(workspace, labels.relation, callerColumns(set, labels).join(', ')));
  }
  if (hasDerived) {
    let finished = 0;
    const done = (count: number) => {
      finished += count;
      progress?.('Deriving features', finished, rows);
    };
    parts.push(await derive(workspace, set, parts.join(' POSITIONAL JOIN '), overridden, done));
  }
  const outputs = storedColumns(set).map((column, index) => {
    const overriding = `CASE WHEN overrides${index} THEN override${index} ELSE ${column} END`;
    const value = column === null ? `derived${index}` : overridden.includes(index) ? overriding : column;
    return `${value} AS ${identifier(set.outputs[index]!.name)}`;
  });
  const view = workspace.name('features');
  const columns = [`${number} AS ${ROW}`, ...outputs].join(', ');
  await workspace.run(`CREATE VIEW ${view} AS SELECT ${columns} FROM ${parts.join(' POSITIONAL JOIN ')}
    WHERE ${alignedSql(number, lookups)}`);
  return view;
}
