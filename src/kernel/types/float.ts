import { refuse } from './coercion.js';
import type { TypeDescriptor, With } from './descriptor.js';
import { matches, when } from './sql.js';

const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;
const NOT_FINITE = /^[+-]?(?:nan|inf|infinity)$/i;

export const float: TypeDescriptor<number, number> & With<'isOrdered' | 'isNumeric'> = {
  name: 'float',
  isScalar: true,
  isNumeric: true,
  isOrdered: true,
  isKey: false,

  coerce(raw) {
    let value: number;
    if (typeof raw === 'number') value = raw;
    else if (typeof raw === 'bigint' || (typeof raw === 'string' && NUMBER.test(raw.trim()))) value = Number(raw);
    else if (raw === '' || (typeof raw === 'string' && NOT_FINITE.test(raw.trim()))) return null;
    else return refuse(raw, 'is not a number. Correct it, or declare the column a string.');
    // Adding zero turns -0 into 0.
    return Number.isFinite(value) ? value + 0 : null;
  },
  toUser: (value) => value,
  notation: 'number',

  physical: 'double',
  sql: {
    type: 'DOUBLE',
    literal: (value) => `'${value}'::DOUBLE`,
    casts: {
      fromText(sql, { pointsMayGroup }) {
        const pattern = pointsMayGroup ? '-?\\d+' : '-?\\d+(?:\\.\\d+)?(?:[eE][+-]?\\d{1,3})?';
        const double = `TRY_CAST(${sql} AS DOUBLE)`;
        return when(matches(sql, pattern), `nullif(nullif(${double} + 0.0::DOUBLE, 'inf'::DOUBLE), '-inf'::DOUBLE)`);
      },
      fromInteger: (sql) => sql,
      fromDouble: (sql) => when(`isfinite(${sql})`, `CASE WHEN ${sql} = 0 THEN 0 ELSE ${sql} END`),
    },
  },
  columnar: { isCoded: false, sql: (column) => column, decode: Number },

  external: { hive: 'double', feastField: 'types.Float64', feastValue: 'DOUBLE', tensors: ['float32', 'float64'] },
  measure: 'value',
  example: (nth) => (99 + nth * 137) / 100,
};
