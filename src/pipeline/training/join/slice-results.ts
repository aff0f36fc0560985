/** Gathers a slice's results from its buckets, and writes them to a table in the features' own types. */

import type { InputColumn, Results } from '../../../kernel/offline/sweep.js';
import type { FeaturePlan } from '../../../kernel/plan.js';
import { elementOf, isList, type Scalar, type Value } from '../../../kernel/values.js';
import { type Cells, CHUNK_ROWS, type Workspace } from '../../../storage/duckdb/workspace.js';
import type { Slice, Texts } from './slice-rows.js';
import { featureColumn, type ViewTask } from './tasks.js';

/** By input, for those whose texts are needed as JavaScript values. */
export type Dictionaries = ReadonlyMap<number, Pick<InputColumn, 'dictionary' | 'ranks'>>;

type Lists = (readonly number[])[];

const givesList = ({ fn }: FeaturePlan): boolean => fn === 'lastN' || fn === 'topK';

function listCells({ type }: FeaturePlan, lists: Lists, dictionary?: readonly Scalar[]): Value[] {
  if (dictionary) return lists.map((numbers) => numbers.map((number) => dictionary[number]!));
  return elementOf(type) === 'bool' ? lists.map((list) => list.map(Boolean)) : lists;
}

export class SliceResults {
  /** Row by row, so that placing a probe misses the cache once: its slot, and then a number for each feature. */
  readonly #cells: Float64Array<ArrayBuffer>;
  readonly #width: number;
  /** By feature, for those that give lists. */
  readonly #lists: (Lists | undefined)[];
  #rows = 0;

  constructor(
    private readonly task: ViewTask,
    private readonly slice: Slice,
  ) {
    this.#width = 1 + task.features.length;
    const length = slice.probeCount * this.#width;
    this.#cells = new Float64Array(new ArrayBuffer(length * 8, { maxByteLength: length * 8 }), 0, length);
    this.#lists = task.features.map((feature) => (givesList(feature) ? new Array(slice.probeCount) : undefined));
  }

  /** A whole slice is kept in slot order, so that the results come out in the labels' order with no sort. */
  add(slots: Float64Array, results: readonly Results[]): void {
    const rows = this.slice.isWhole ? slots : slots.map((_, probe) => this.#rows + probe);
    const columns = [slots, ...results.map((found) => (Array.isArray(found) ? slots : found))];
    const cells = this.#cells;
    for (let probe = 0; probe < rows.length; probe++) {
      const at = (rows[probe]! | 0) * columns.length;
      for (let column = 0; column < columns.length; column++) cells[at + column] = columns[column]![probe]!;
    }
    for (const [index, lists] of this.#lists.entries()) {
      if (lists) for (const [probe, list] of (results[index] as Lists).entries()) lists[rows[probe]!] = list;
    }
    this.#rows += slots.length;
  }

  /** Gives a table of `slot`, and of each of the task's features under its `featureColumn`. */
  async write(workspace: Workspace, texts: Texts, dictionaries: Dictionaries): Promise<string> {
    const { view, features } = this.task;
    const columns = features.map((feature) => ({ name: featureColumn(view, feature), type: feature.type }));
    const writer = await workspace.createTable('results', [{ name: 'slot', type: 'int' }, ...columns]);
    const spares = Array.from({ length: this.#width }, () => new Float64Array(CHUNK_ROWS));
    try {
      for (let start = 0; start < this.#rows; start += CHUNK_ROWS) {
        const rows = Math.min(CHUNK_ROWS, this.#rows - start);
        const [slots, ...found] = spares.map((spare, column) => this.#column(column, start, spare.subarray(0, rows)));
        const cells = features.map((feature, index): Cells => {
          const [lists, numbers] = [this.#lists[index], found[index]!];
          const dictionary = dictionaries.get(feature.input)?.dictionary;
          if (lists) return listCells(feature, lists.slice(start, start + rows), dictionary);
          if (isList(feature.type)) return Array.from(numbers, (number) => dictionary![number] ?? null);
          return feature.type === 'string' ? { numbers, texts: texts.get(feature.input)! } : numbers;
        });
        writer.append([slots!, ...cells]);
      }
    } finally {
      writer.close();
      // Gives the memory back now, and not whenever it is collected.
      this.#cells.buffer.resize(0);
    }
    return writer.table;
  }

  #column(column: number, start: number, target: Float64Array): Float64Array {
    const [cells, width] = [this.#cells, this.#width];
    for (let row = 0, at = start * width + column; row < target.length; row++, at += width) target[row] = cells[at]!;
    return target;
  }
}
