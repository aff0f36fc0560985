/**
 * Converts, in SQL, the values that are spelt plainly. Each expression gives exactly what the kernel's `coerce`
 * gives, or null. A value that comes out null but was not is odd, and JavaScript has the last word on it.
 */
import type { DeclaredColumn } from '../../../kernel/plan.js';
import type { TimeUnit } from '../../../kernel/time.js';
import { MAX_TIME, MIN_TIME } from '../../../kernel/time.js';
import { elementOf, isList, type ScalarType } from '../../../kernel/values.js';
import { sqlType } from '../../../storage/duckdb/text.js';
import { type Cell, TEXT } from '../readers/part.js';

/** What is not plain in this reading. */
export interface Doubts {
  /** A point may group thousands. */
  readonly points: boolean;
  /** A time with no zone is not UTC. */
  readonly localTimes: boolean;
}

const SAFE = `BETWEEN ${Number.MIN_SAFE_INTEGER} AND ${Number.MAX_SAFE_INTEGER}`;
const INTEGER = /^U?(TINYINT|SMALLINT|INTEGER|BIGINT)$/;
const DATE = '[1-8]\\d{3}-\\d\\d-\\d\\d';
const CLOCK = '[T ](?:[01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d';
const OFFSET = '[+-](?:0\\d|1[0-4])(?::[0-5]\\d)?';

export const isTime = (type: string): boolean => /^(DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?)$/.test(type);
export const isNested = (type: string): boolean => /^(STRUCT|MAP|UNION)\(|\]$|^VARIANT$/.test(type);
export const isoSql = (sql: string): string => `strftime(${sql}::TIMESTAMP, '%Y-%m-%dT%H:%M:%S.%gZ')`;

const when = (test: string, value: string): string => `CASE WHEN ${test} THEN ${value} END`;
const matches = (sql: string, pattern: string): string => `regexp_full_match(${sql}, '${pattern}')`;
const floorDivide = (sql: string, by: number): string => `(${sql} // ${by} - (${sql} % ${by} < 0)::BIGINT)`;
const finite = (sql: string): string => when(`isfinite(${sql})`, `CASE WHEN ${sql} = 0 THEN 0 ELSE ${sql} END`);

function epoch(n: string, unit: TimeUnit | undefined): string {
  const ms = { days: `${n} * 86400000`, s: `${n} * 1000`, ms: n, us: `${n} // 1000`, ns: `${n} // 1000000` };
  const ends = { days: 2e6, s: 1e11, ms: 1e14, us: 9e16, ns: 9e18 };
  const starts = { s: 1e8, ms: 1e11, us: 1e14, ns: 1e17 };
  const ranges = unit ? [[unit, 0] as const] : (Object.entries(starts) as [TimeUnit, number][]);
  const cases = ranges.map(([each, start]) => `WHEN ${n} >= ${start} AND ${n} < ${ends[each]} THEN ${ms[each]}`);
  return `epoch_ms(CASE ${cases.join(' ')} END)`;
}

function fromText(sql: string, type: ScalarType, doubts: Doubts, unit?: TimeUnit): string {
  const integer = `TRY_CAST(${sql} AS BIGINT)`;
  switch (type) {
    case 'string':
      return sql;
    case 'int':
      return when(matches(sql, `-?\\d{1,15}${doubts.points ? '' : '(?:\\.0+)?'}`), integer);
    case 'float': {
      const pattern = doubts.points ? '-?\\d+' : '-?\\d+(?:\\.\\d+)?(?:[eE][+-]?\\d{1,3})?';
      const double = `TRY_CAST(${sql} AS DOUBLE)`;
      return when(matches(sql, pattern), `nullif(nullif(${double} + 0.0::DOUBLE, 'inf'::DOUBLE), '-inf'::DOUBLE)`);
    }
    case 'bool':
      // Not IN: DuckDB turns a long one into a join, which loses the order of the rows.
      return `CASE WHEN list_contains(['true', 'True', 'TRUE', 't', '1'], ${sql}) THEN true
        WHEN list_contains(['false', 'False', 'FALSE', 'f', '0'], ${sql}) THEN false END`;
    case 'timestamp': {
      const clock = `${CLOCK}(?:\\.\\d{1,3})?`;
      const utc = doubts.localTimes ? `${DATE}${clock}Z` : `${DATE}(?:${clock}Z?)?`;
      const fine = `${DATE}${CLOCK}(?:\\.\\d{1,9})?(?:Z|${OFFSET})${doubts.localTimes ? '' : '?'}`;
      return `CASE WHEN ${matches(sql, utc)} THEN TRY_CAST(${sql} AS TIMESTAMP)
        WHEN ${matches(sql, fine)} THEN epoch_ms(${floorDivide(`epoch_us(TRY_CAST(${sql} AS TIMESTAMPTZ))`, 1000)})
        WHEN ${matches(sql, '\\d{1,19}')} THEN ${epoch(integer, unit)} END`;
    }
  }
}

function fromJson(sql: string, type: ScalarType, doubts: Doubts, unit?: TimeUnit): string {
  const raw = `${sql}::VARCHAR`;
  const bare =
    type === 'string'
      ? when(matches(raw, '0|-?[1-9]\\d*'), raw)
      : fromText(raw, type, { ...doubts, points: false }, unit);
  return `CASE WHEN starts_with(${raw}, '"') THEN ${fromText(`(${sql} ->> '$')`, type, doubts, unit)} ELSE ${bare} END`;
}

function fromTime({ sql, type }: Cell): string {
  const time = `TRY_CAST(${sql} AS TIMESTAMP)`;
  if (type === 'TIMESTAMP_NS') return when(`isfinite(${sql})`, `epoch_ms(${floorDivide(`epoch_ns(${sql})`, 1e6)})`);
  const micros = type.endsWith('ZONE') ? `epoch_us(${sql})` : `epoch_us(${time})`;
  const inRange = `${micros} BETWEEN ${MIN_TIME}000 AND ${MAX_TIME}999`;
  return when(inRange, `make_timestamp(${micros} - (${micros} % 1000 + 1000) % 1000)`);
}

/** A typed value as the text that a CSV export would hold. */
function asText({ sql, type }: Cell): string {
  if (type === 'BLOB') return `try(decode(${sql}))`;
  return `${sql}::VARCHAR`;
}

function scalar(cell: Cell, type: ScalarType, doubts: Doubts, unit?: TimeUnit): string {
  const { sql } = cell;
  if (cell.type === 'JSON') return fromJson(sql, type, doubts, unit);
  if (cell.type === TEXT || cell.type === 'VARCHAR') return fromText(sql, type, doubts, unit);
  if (isNested(cell.type)) return 'NULL';
  if (isTime(cell.type)) {
    if (type === 'string') return cell.type === 'DATE' ? asText(cell) : isoSql(fromTime(cell));
    return type === 'timestamp' && (!doubts.localTimes || cell.type.endsWith('ZONE')) ? fromTime(cell) : 'NULL';
  }
  if (INTEGER.test(cell.type)) {
    if (type === 'int') return cell.type.endsWith('BIGINT') ? when(`${sql} ${SAFE}`, `${sql}::BIGINT`) : sql;
    if (type === 'float') return sql;
    if (type === 'timestamp') return epoch(`TRY_CAST(${sql} AS BIGINT)`, unit);
  }
  if (cell.type === 'DOUBLE' || cell.type === 'FLOAT') {
    const double = `${sql}::DOUBLE`;
    if (type === 'float') return finite(double);
    const whole = when(`${double} = trunc(${double}) AND ${double} ${SAFE}`, `${double}::BIGINT`);
    return scalar({ sql: whole, type: 'BIGINT' }, type, doubts, unit);
  }
  if (cell.type === 'BOOLEAN' && type === 'bool') return sql;
  return fromText(asText(cell), type, { ...doubts, points: false }, unit);
}

function list(cell: Cell, element: ScalarType, doubts: Doubts): string {
  const type = cell.type === 'JSON' ? 'JSON' : /^(.*)\[\d*\]$/.exec(cell.type)?.[1];
  if (type === undefined) return 'NULL';
  const all = cell.type === 'JSON' ? when(`${cell.sql} LIKE '[%'`, `json_extract(${cell.sql}, '$[*]')`) : cell.sql;
  const items = `list_filter(${all}, lambda item: ${isSet({ sql: 'item', type })})`;
  const values = `list_transform(${items}, lambda item: ${scalar({ sql: 'item', type }, element, doubts)})`;
  return `list_transform([${values}], lambda items: ${when('list_count(items) = len(items)', 'items')})[1]`;
}

export function plainValue(cell: Cell, { type, unit }: DeclaredColumn, doubts: Doubts): string {
  const value = isList(type) ? list(cell, elementOf(type), doubts) : scalar(cell, type, doubts, unit);
  return `(${value})::${sqlType(type)}`;
}

export const isSet = ({ sql, type }: Cell): string =>
  type === 'JSON' ? `${sql}::VARCHAR <> 'null'` : `${sql} IS NOT NULL`;

/** A cell as JSON text, which is how odd values reach JavaScript. */
export function asJson(cell: Cell): string {
  const { sql, type } = cell;
  if (type === 'JSON') return `${sql}::VARCHAR`;
  if (type === 'FLOAT') return `to_json(${sql}::DOUBLE)::VARCHAR`;
  if (type === 'BLOB') return `coalesce(to_json(${asText(cell)}), json_object('bytes', hex(${sql})))::VARCHAR`;
  return `to_json(${sql})::VARCHAR`;
}
