/** Works out each column's decimal mark and date order, or asks. */
import { show } from '../../kernel/errors.js';
import type { Workspace } from '../../storage/duckdb/workspace.js';
import { invalid } from './problems.js';
import type { Reading } from './readers/part.js';
import type { Rows } from './rows.js';
import { DATE_ORDERS, type DateOrder, type DecimalMark, ROW } from './types.js';
import { parseWrittenTime } from './values/dates.js';
import { Ballot } from './values/format-inference.js';
import { plainNumber } from './values/numbers.js';

/** A table of a column's distinct odd values, as `odd`, with the first row that has each. */
export async function distinctOdd(workspace: Workspace, rows: Rows, index: number): Promise<string> {
  const table = workspace.name('odd');
  await workspace.run(`CREATE TABLE ${table} AS SELECT odd${index} AS odd, min(${ROW}) AS first_row
    FROM ${rows.relation} WHERE odd${index} IS NOT NULL GROUP BY 1`);
  return table;
}

async function vote<Choice>(workspace: Workspace, table: string, pattern: string, ballot: Ballot<Choice>) {
  const query = `SELECT odd, first_row FROM ${table} WHERE regexp_matches(odd, '${pattern}')`;
  for await (const [values, rows] of workspace.columns(query)) {
    for (const [at, json] of values!.entries()) ballot.add(JSON.parse(json as string).trim(), rows![at] as number);
  }
  return ballot;
}

/** Takes the table of odd values for each column that has some. */
export async function settleDecimals(reading: Reading, rows: Rows, odd: ReadonlyMap<number, string>) {
  const { workspace, request, options } = reading;
  const ballots = new Map<number, Ballot<DecimalMark>>();
  for (const [index, table] of options.decimal ? [] : odd) {
    const { type } = request.columns[index]!;
    if (type !== 'int' && type !== 'float') continue;
    const ballot = new Ballot<DecimalMark>(['.', ','], (text, mark) => {
      const value = Number(plainNumber(text, mark));
      return Number.isNaN(value) ? undefined : value;
    });
    ballots.set(index, await vote(workspace, table, '^".*[.,]', ballot));
  }
  const clear = [...ballots.values()].map(({ leaders }) => leaders).filter((leaders) => leaders.length === 1);
  const elsewhere = new Set(clear.flat());
  if ([...ballots.values()].some(({ doubt }) => doubt)) {
    const fractions = request.columns.flatMap(({ type }, i) =>
      type === 'float' ? `value${i} <> trunc(value${i})` : [],
    );
    const where = ['false', ...fractions].join(' OR ');
    if (await workspace.count(`(FROM ${rows.relation} WHERE ${where} LIMIT 1)`)) elsewhere.add('.');
  }
  const marks = new Map<number, DecimalMark>();
  for (const [index, { doubt, leaders }] of ballots) {
    if (doubt && elsewhere.size !== 1) {
      const [point, comma] = doubt.choices.map((mark) => plainNumber(doubt.text, mark));
      const cause =
        point && comma ? `may be ${Number(point)} or ${Number(comma)}` : 'has another decimal mark than other rows';
      throw invalid(
        `${await rows.place(doubt.row)}: column ${show(request.columns[index]!.name)}: ${show(doubt.text)} ${cause}. ` +
          'Name the decimal mark with --decimal point or --decimal comma.',
      );
    }
    marks.set(index, doubt ? [...elsewhere][0]! : leaders[0]!);
  }
  return marks;
}

export async function settleDateOrder(reading: Reading, rows: Rows, index: number, table: string) {
  if (reading.options.dateOrder) return reading.options.dateOrder;
  const ballot = new Ballot<DateOrder>(DATE_ORDERS, (text, order) => parseWrittenTime(text, order)?.ms);
  const { doubt, leaders } = await vote(reading.workspace, table, '^"\\D*\\d\\d?[-/.] ?\\d\\d?[-/.]', ballot);
  if (!doubt) return leaders[0];
  const flags = doubt.choices.map((order) => {
    const time = parseWrittenTime(doubt.text, order);
    return `--date-order ${order}${time ? ` (${new Date(time.ms).toISOString().slice(0, 10)})` : ''}`;
  });
  throw invalid(
    `${await rows.place(doubt.row)}: column ${show(reading.request.columns[index]!.name)}: the order of day and month ` +
      `in ${show(doubt.text)} is not clear from the column. Pass ${flags.join(' or ')}.`,
  );
}
