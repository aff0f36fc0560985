/** The files' own columns, for a caller who gets them back: given a type only where that changes no value. */
import { type ReadContext, TEXT } from './readers/part.js';
import type { Staged } from './stage.js';

export interface Original {
  readonly name: string;
  readonly column: string;
  /** `TEXT`, `JSON`, or a type that stays as it is. */
  readonly type: string;
  /** The value in each staged relation. */
  readonly sql: readonly string[];
  /** It is declared a string, so that digits are text too. */
  readonly isString: boolean;
}

/** Lines up the columns of files that differ. Where their types differ too, JSON can hold them all. */
export function alignOriginals({ request }: ReadContext, staged: readonly Staged[]): Original[] {
  const byName = new Map<string, { name: string; indexes: number[] }>();
  staged.forEach(({ columns }, group) => {
    const counts = new Map<string, number>();
    columns.forEach(({ name }, index) => {
      counts.set(name, (counts.get(name) ?? 0) + 1);
      const key = `${counts.get(name)} ${name}`;
      if (!byName.has(key)) byName.set(key, { name, indexes: staged.map(() => -1) });
      byName.get(key)!.indexes[group] = index;
    });
  });
  return [...byName.values()].map(({ name, indexes }, position) => {
    const types = [...new Set(indexes.flatMap((index, group) => staged[group]!.columns[index]?.type ?? []))];
    const own = (index: number) => (types.length > 1 ? `to_json(own${index})` : `own${index}`);
    const feeds = (wanted: number) =>
      indexes.some((index, group) => index >= 0 && staged[group]!.sources[wanted] === index);
    return {
      name,
      column: `_hw_own${position}`,
      type: types.length > 1 ? 'JSON' : types[0]!,
      sql: indexes.map((index) => (index < 0 ? 'NULL' : own(index))),
      isString: request.columns.some(({ type }, wanted) => type === 'string' && feeds(wanted)),
    };
  });
}

/** A test of the whole column, and the value to give if it passes. */
type Typing = readonly [test: string, value: string];

const WHOLE = '0|-?[1-9]\\d{0,14}';
const all = (test: string): string => `bool_and(${test})`;
const matches = (sql: string, pattern: string): string => `regexp_full_match(${sql}, '${pattern}')`;

function textTypings(sql: string): Typing[] {
  const isExact = `strlen(${sql}) <= 15 OR TRY_CAST(${sql} AS DOUBLE)::VARCHAR = ${sql}`;
  const decimals = `strlen(split_part(${sql}, '.', 2))`;
  // 1.1 and 1.10 would run together, so zeros at the end must be the column's fixed format.
  const keepsApart = `(${all(`NOT ${matches(sql, '.*\\.\\d+0')}`)} OR min(${decimals}) = max(${decimals}))`;
  const isDecimal = `${matches(sql, '-?(?:0|[1-9]\\d*)(?:\\.\\d+(?:e[+-]\\d\\d)?|e-\\d\\d)?')} AND (${isExact})`;
  return [
    [all(matches(sql, WHOLE)), `${sql}::BIGINT`],
    [`${all(isDecimal)} AND ${keepsApart}`, `${sql}::DOUBLE`],
    [all(`${sql} IN ('true', 'false', 'True', 'False', 'TRUE', 'FALSE')`), `${sql}::BOOLEAN`],
  ];
}

function jsonTypings(column: string): Typing[] {
  const sql = `nullif(${column}::VARCHAR, 'null')`;
  const number = `${WHOLE}|-?\\d+(?:\\.\\d+|(?:\\.\\d+)?[eE][+-]?\\d\\d?)`;
  const listOf = (item: string) => all(matches(sql, `\\[(?:(?:${item}),?)*\\]`));
  return [
    [all(`starts_with(${sql}, '"')`), `${column} ->> '$'`],
    [
      all(`CASE WHEN ${sql} IS NOT NULL THEN TRY_CAST(${sql} AS BIGINT)::VARCHAR IS NOT DISTINCT FROM ${sql} END`),
      `${sql}::BIGINT`,
    ],
    [all(matches(sql, `${number}|NaN`)), `nullif(${sql}, 'NaN')::DOUBLE`],
    [all(`${sql} IN ('true', 'false')`), `${sql}::BOOLEAN`],
    [listOf('"(?:[^"\\\\]|\\\\.)*"'), `${sql}::JSON::VARCHAR[]`],
    [listOf('-?\\d{1,15}(?:,-?\\d{1,15})*\\b'), `${sql}::JSON::BIGINT[]`],
    [listOf(`(?:${number})\\b`), `${sql}::JSON::DOUBLE[]`],
    ['true', `${sql}::JSON`],
  ];
}

/** For each column, its value in the type that it can take; undefined if it stays as it is. */
export async function typeOriginals({ workspace }: ReadContext, originals: readonly Original[], from: string) {
  const typings = originals.map(({ column, type, isString }) => {
    if (type === 'JSON') return jsonTypings(column);
    return type === TEXT && !isString ? textTypings(column) : [];
  });
  const passing = async (tests: readonly string[], rows: string) =>
    tests.length === 0 ? [] : (await workspace.rows(`SELECT ${tests.join(', ')} FROM ${rows}`))[0]!;
  // The first rows rule out most types, which spares the rest of the file their tests.
  const early = await passing(
    typings.flat().map(([test]) => test),
    `(FROM ${from} LIMIT 2000)`,
  );
  const likely = typings.flat().filter((_, index) => early[index] !== false);
  const passed = await passing(
    likely.map(([test]) => test),
    from,
  );
  return typings.map((own) => own.find((each) => passed[likely.indexOf(each)] === true)?.[1]);
}
