import { isBlank, refuse } from './coercion.js';
import type { TypeDescriptor, With } from './descriptor.js';

const SPELLINGS = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((text) => [text, true] as const),
  ...['false', 'f', 'no', 'n', '0'].map((text) => [text, false] as const),
]);

export const bool: TypeDescriptor<boolean, boolean> & With<'isKey'> = {
  name: 'bool',
  isScalar: true,
  isNumeric: false,
  isOrdered: false,
  isKey: true,

  coerce(raw) {
    if (typeof raw === 'boolean') return raw;
    if (isBlank(raw)) return null;
    const value = typeof raw === 'object' ? undefined : SPELLINGS.get(String(raw).trim().toLowerCase());
    return value ?? refuse(raw, 'is not a bool. Use true or false.');
  },
  toUser: (value) => value,
  notation: 'bool',

  physical: 'bit',
  sql: {
    type: 'BOOLEAN',
    literal: String,
    casts: {
      // Not IN: DuckDB turns a long one into a join, which loses the order of the rows.
      fromText: (sql) => `CASE WHEN list_contains(['true', 'True', 'TRUE', 't', '1'], ${sql}) THEN true
        WHEN list_contains(['false', 'False', 'FALSE', 'f', '0'], ${sql}) THEN false END`,
      fromBoolean: (sql) => sql,
    },
  },
  columnar: { isCoded: false, sql: (column) => column, decode: Boolean },

  external: {
    hive: 'boolean',
    feastField: 'types.Bool',
    feastValue: 'BOOL',
    tensors: ['float32', 'float64', 'int64', 'int32', 'bool'],
  },
  measure: 'category',
  example: (nth) => nth % 2 === 0,
};
