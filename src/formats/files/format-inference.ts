/** Infers each column's decimal mark and date order from all of its values, never row by row; or asks. */

import { show } from '../../kernel/errors.js';
import { typeOf } from '../../kernel/types/index.js';
import type { Workspace } from '../../storage/duckdb/workspace.js';
import { invalid } from './problems.js';
import type { ReadContext } from './readers/part.js';
import type { Rows } from './rows.js';
import { DATE_ORDERS, type DateOrder, type DecimalMark, type WantedColumn } from './types.js';
import { parseWrittenTime } from './values/dates.js';
import { plainNumber } from './values/numbers.js';

interface Ambiguity<Choice> {
  /** The first row that reads differently under the choices still open. */
  readonly row: number;
  readonly text: string;
  readonly choices: readonly Choice[];
}

/** Tries each candidate format on every value of a column. */
class FormatInference<Choice> {
  readonly #fits: number[];
  /** For each pair of choices, the first value that they read differently. */
  readonly #splits = new Map<string, { row: number; text: string }>();

  constructor(
    private readonly choices: readonly Choice[],
    private readonly read: (text: string, choice: Choice) => number | undefined,
  ) {
    this.#fits = choices.map(() => 0);
  }

  add(text: string, row: number): void {
    const results = this.choices.map((choice) => this.read(text, choice));
    results.forEach((result, index) => {
      if (result !== undefined) this.#fits[index]!++;
      for (let other = 0; other < index; other++) {
        if (result === results[other]) continue;
        const pair = `${other} ${index}`;
        if (row < (this.#splits.get(pair)?.row ?? Infinity)) this.#splits.set(pair, { row, text });
      }
    });
  }

  /** The choices that read the most values. */
  get bestFits(): Choice[] {
    return this.choices.filter((_, index) => this.#fits[index] === Math.max(...this.#fits));
  }

  /** Nothing, when one choice fits best, or the best agree on every value. */
  get ambiguity(): Ambiguity<Choice> | undefined {
    const choices = this.bestFits;
    const indexes = choices.map((choice) => this.choices.indexOf(choice));
    const splits = indexes.flatMap((a) => indexes.flatMap((b) => this.#splits.get(`${a} ${b}`) ?? []));
    const first = splits.sort((a, b) => a.row - b.row)[0];
    return first && { ...first, choices };
  }
}

async function inferFrom<Choice>(
  workspace: Workspace,
  table: string,
  pattern: string,
  inference: FormatInference<Choice>,
) {
  const query = `SELECT odd, first_row FROM ${table} WHERE regexp_matches(odd, '${pattern}')`;
  for await (const [values, rows] of workspace.columns(query)) {
    for (const [at, json] of values!.entries()) inference.add(JSON.parse(json as string).trim(), rows![at] as number);
  }
  return inference;
}

const unclearRemoved = ({ name }: WantedColumn, text: string, flag: string): string =>
  `The removed column ${show(name)} has values such as ${show(text)}, which were not recorded. Pass ${flag} to record them.`;

/** Takes the table of odd values for each column that has some. A removed column whose mark is unclear gets null. */
export async function settleDecimals(context: ReadContext, rows: Rows, odd: ReadonlyMap<number, string>) {
  const { workspace, request, options } = context;
  const inferences = new Map<number, FormatInference<DecimalMark>>();
  for (const [index, table] of options.decimal ? [] : odd) {
    if (typeOf(request.columns[index]!.type).notation !== 'number') continue;
    const inference = new FormatInference<DecimalMark>(['.', ','], (text, mark) => {
      const value = Number(plainNumber(text, mark));
      return Number.isNaN(value) ? undefined : value;
    });
    inferences.set(index, await inferFrom(workspace, table, '^".*[.,]', inference));
  }
  const clear = [...inferences.values()].map(({ bestFits }) => bestFits).filter((bestFits) => bestFits.length === 1);
  const elsewhere = new Set(clear.flat());
  if ([...inferences.values()].some(({ ambiguity }) => ambiguity)) {
    const fractions = request.columns.flatMap(({ type }, i) =>
      typeOf(type).physical === 'double' ? `value${i} <> trunc(value${i})` : [],
    );
    const where = ['false', ...fractions].join(' OR ');
    if (await workspace.count(`(FROM ${rows.relation} WHERE ${where} LIMIT 1)`)) elsewhere.add('.');
  }
  const marks = new Map<number, DecimalMark | null>();
  for (const [index, { ambiguity, bestFits }] of inferences) {
    if (ambiguity && elsewhere.size !== 1) {
      if (request.columns[index]!.isRemoved) {
        context.warn(unclearRemoved(request.columns[index]!, ambiguity.text, '--decimal'));
        marks.set(index, null);
        continue;
      }
      const [point, comma] = ambiguity.choices.map((mark) => plainNumber(ambiguity.text, mark));
      const cause =
        point && comma ? `may be ${Number(point)} or ${Number(comma)}` : 'has another decimal mark than other rows';
      throw invalid(
        `${await rows.place(ambiguity.row)}: column ${show(request.columns[index]!.name)}: ${show(ambiguity.text)} ${cause}. ` +
          'Name the decimal mark with --decimal point or --decimal comma.',
      );
    }
    marks.set(index, ambiguity ? [...elsewhere][0]! : bestFits[0]!);
  }
  return marks;
}

/** Null for a removed column whose order is unclear. */
export async function settleDateOrder(context: ReadContext, rows: Rows, index: number, table: string) {
  if (context.options.dateOrder) return context.options.dateOrder;
  const inference = new FormatInference<DateOrder>(DATE_ORDERS, (text, order) => parseWrittenTime(text, order)?.ms);
  const { ambiguity, bestFits } = await inferFrom(
    context.workspace,
    table,
    '^"\\D*\\d\\d?[-/.] ?\\d\\d?[-/.]',
    inference,
  );
  if (!ambiguity) return bestFits[0];
  const column = context.request.columns[index]!;
  if (column.isRemoved) {
    context.warn(unclearRemoved(column, ambiguity.text, '--date-order'));
    return null;
  }
  const flags = ambiguity.choices.map((order) => {
    const time = parseWrittenTime(ambiguity.text, order);
    return `--date-order ${order}${time ? ` (${new Date(time.ms).toISOString().slice(0, 10)})` : ''}`;
  });
  throw invalid(
    `${await rows.place(ambiguity.row)}: column ${show(column.name)}: the order of day and month ` +
      `in ${show(ambiguity.text)} is not clear from the column. Pass ${flags.join(' or ')}.`,
  );
}
