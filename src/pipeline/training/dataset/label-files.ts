import type { InputFile } from '../../../formats/files/inputs.js';
import { readFiles } from '../../../formats/files/read.js';
import type { ReadOptions, ReadResult, WantedColumn } from '../../../formats/files/types.js';
import { show } from '../../../kernel/errors.js';
import type { SetPlan } from '../../../kernel/plan.js';
import type { Column, ColumnType } from '../../../kernel/values.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import type { StoredLabels } from './manifest.js';
import { invalid } from './request.js';

export interface LabelFiles {
  readonly files: readonly InputFile[];
  readonly read?: ReadOptions;
  /** As the reader's `originalAsText`. True by default, which gives each CSV column both as spelt and typed. */
  readonly asText?: boolean;
}

/** A training set's rows before any feature is joined. */
export interface LabelTable extends StoredLabels, Pick<ReadResult, 'relation' | 'rows' | 'original' | 'warnings'> {}

const wanted = ({ name, type }: Column, rules: Partial<WantedColumn> = {}): WantedColumn => ({
  name,
  type: type as ColumnType,
  path: rules.exactName ? [name] : name.split('.'),
  required: false,
  notNull: false,
  ...rules,
});

function wantedColumns(set: SetPlan, time: string | number): WantedColumn[] {
  const columns = [
    ...set.keys.map((column) => wanted(column, { required: true, isKey: true })),
    ...set.request.filter(({ name }) => !set.keys.some((key) => key.name === name)).map((column) => wanted(column)),
    // A near miss such as "Total" may well be the label itself, so only the very name overrides.
    ...set.outputs.map((column) => wanted(column, { exactName: true })),
  ];
  if (typeof time === 'number') return columns;
  const same = columns.find(({ name }) => name.toLowerCase() === time.toLowerCase());
  if (same && (same.type !== 'timestamp' || same.name !== time)) {
    throw invalid(`The time column ${show(time)} is named like the set's ${same.type} ${show(same.name)}. Rename it.`);
  }
  const timeColumn = wanted({ name: time, type: 'timestamp' }, { required: true, notNull: true });
  return [timeColumn, ...columns.filter((column) => column !== same)];
}

export async function readLabelFiles(
  workspace: Workspace,
  set: SetPlan,
  { files, read: options, asText = true }: LabelFiles,
  time: string | number,
): Promise<LabelTable> {
  const request = { columns: wantedColumns(set, time), keepOriginal: true, originalAsText: asText, trackCleared: true };
  const { relation, rows, original, present, skipped, warnings } = await readFiles(workspace, files, request, options);
  const overrides = set.outputs.filter(({ name }) => present.has(name));
  const [bad] = skipped;
  return {
    relation,
    rows,
    original,
    time,
    supplied: [...set.request.filter(({ name }) => present.has(name)), ...overrides].map(({ name }) => name),
    tracksCleared: overrides.length > 0,
    warnings: [
      ...warnings,
      ...(bad ? [`Bad label rows were left out: ${skipped.length}. The first is ${bad.place}: ${bad.reason}`] : []),
      ...overrides.map(
        ({ name }) => `The labels' column ${show(name)} overrides that feature. Drop it to get the stored values.`,
      ),
    ],
  };
}
