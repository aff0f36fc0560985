/** Values that are read by the rules, but are probably not what was meant. Each kind earns one warning. */
import { show } from '../../kernel/errors.js';
import type { ReadContext } from './readers/part.js';
import type { Rows } from './rows.js';
import { ROW, type WantedColumn } from './types.js';

interface Warning {
  /** A condition in SQL. */
  test(value: string): string;
  message(value: string | number, count: number): string;
}

function damageOf(key: string): string {
  if (key.trim() !== key) return 'has a space at its start or end. Remove it, unless it is part of the key';
  if (key.startsWith('=')) return 'looks like a spreadsheet formula. Export the plain value';
  return 'looks like an id that was saved as a float. Export it as text, or declare the column an int';
}

/** Text is never altered, so a key that an export has damaged would quietly match nothing. */
const DAMAGED_KEY: Warning = {
  // The cheap tests spare most rows the pattern.
  test: (key) => `CASE WHEN prefix(${key}, ' ') OR suffix(${key}, ' ') OR prefix(${key}, '="') THEN true
    WHEN contains(${key}, '.') THEN regexp_full_match(${key}, '\\d+\\.0|\\d\\.\\d+[eE]\\+\\d\\d') END`,
  message: (key, count) =>
    `the key ${show(key)} is kept as it is, but ${damageOf(String(key))}.${count > 1 ? ` Keys like this: ${count}.` : ''}`,
};

/** By its size, 20250304100000 is epoch milliseconds, in the year 2611. No window would ever count it. */
const PACKED_TIME: Warning = {
  test: (time) => `epoch_ms(${time}) BETWEEN 19000101000000 AND 21000101000000`,
  message: (ms) =>
    `${ms} is read as epoch milliseconds, in the year ${new Date(ms).getUTCFullYear()}. ` +
    'If it is YYYYMMDDhhmmss, put a T after the date.',
};

function warningOf({ type, isKey }: WantedColumn): Warning | undefined {
  if (type === 'timestamp') return PACKED_TIME;
  return isKey && type === 'string' ? DAMAGED_KEY : undefined;
}

/** A count of the column's values that earn a warning, in SQL. */
export function countWarnings(column: WantedColumn, index: number): string {
  const warning = warningOf(column);
  return warning ? `count(CASE WHEN ${warning.test(`value${index}`)} THEN 1 END)` : '0';
}

export async function reportWarning(
  { workspace, request, warn }: ReadContext,
  rows: Rows,
  index: number,
  count: number,
) {
  const column = request.columns[index]!;
  const { test, message } = warningOf(column)!;
  const [[row, value]] = (await workspace.rows(
    `SELECT min(${ROW}), arg_min(value${index}, ${ROW}) FROM ${rows.relation} WHERE ${test(`value${index}`)}`,
  )) as [[number, string | number]];
  warn(`${await rows.place(row)}: column ${show(column.name)}: ${message(value, count)}`);
}
