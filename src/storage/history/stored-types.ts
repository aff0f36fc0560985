/**
 * A history file marks its times as instants in UTC, so that no engine takes them for local ones. A workspace's times
 * have no zone. A plain cast between the two goes through a calendar, and takes ten times as long as these.
 */
import { typeOf } from '../../kernel/types/index.js';
import type { ValueType } from '../../kernel/values.js';
import { sqlType } from '../duckdb/text.js';

export function toStoredSql(sql: string, type: ValueType): string {
  const value = `${sql}::${sqlType(type)}`;
  return typeOf(type).physical === 'instant' ? `make_timestamptz(epoch_us(${value}))` : value;
}

/** It also reads the files of format 1, whose times have no zone. */
export function fromStoredSql(column: string, type: ValueType): string {
  return typeOf(type).physical === 'instant' ? `make_timestamp(epoch_us(${column}))` : `${column}::${sqlType(type)}`;
}
