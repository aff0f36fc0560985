import { refuse } from './coercion.js';
import type { TypeDescriptor, With } from './descriptor.js';
import { float } from './float.js';
import { isSafeInteger, matches, when } from './sql.js';

export const int: TypeDescriptor<number, number> & With<'isKey' | 'isOrdered' | 'isNumeric'> = {
  name: 'int',
  isScalar: true,
  isNumeric: true,
  isOrdered: true,
  isKey: true,
  widensTo: float.name,

  coerce(raw) {
    const value = float.coerce(raw);
    if (value === null || Number.isSafeInteger(value)) return value;
    if (Number.isInteger(value))
      refuse(raw, 'is too large for an int. Declare the column a string to keep its digits.');
    return refuse(raw, 'is not a whole number. Correct it, or declare the column a float.');
  },
  toUser: (value) => value,
  notation: 'number',

  physical: 'int64',
  sql: {
    type: 'BIGINT',
    // A `where` may compare an int with a fraction.
    literal: (value) => (Number.isSafeInteger(value) ? `(${value})` : float.sql.literal(value)),
    casts: {
      fromText: (sql, { pointsMayGroup }) =>
        when(matches(sql, `-?\\d{1,15}${pointsMayGroup ? '' : '(?:\\.0+)?'}`), `TRY_CAST(${sql} AS BIGINT)`),
      fromInteger: (sql, isWide) => (isWide ? when(isSafeInteger(sql), `${sql}::BIGINT`) : sql),
    },
  },
  columnar: { isCoded: false, sql: (column) => column, decode: Number },

  external: {
    hive: 'bigint',
    feastField: 'types.Int64',
    feastValue: 'INT64',
    tensors: ['float32', 'float64', 'int64', 'int32'],
  },
  measure: 'value',
  example: (nth) => nth,
};
