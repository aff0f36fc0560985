import { refuse } from './coercion.js';
import type { TypeDescriptor, With } from './descriptor.js';
import { matches, text, when } from './sql.js';

export const string: TypeDescriptor<string, string> & With<'isKey'> = {
  name: 'string',
  isScalar: true,
  isNumeric: false,
  isOrdered: false,
  isKey: true,

  coerce(raw) {
    if (typeof raw === 'string') return raw.toWellFormed();
    if (typeof raw === 'number') return Number.isFinite(raw) ? String(raw) : null;
    if (typeof raw === 'bigint' || typeof raw === 'boolean') return String(raw);
    return refuse(raw, 'is not text. To read a field inside it, name its path in the schema, as in "user.id".');
  },
  toUser: (value) => value,
  notation: 'text',

  physical: 'text',
  sql: {
    type: 'VARCHAR',
    literal: text,
    casts: {
      fromText: (sql) => sql,
      fromJson: (sql) => when(matches(sql, '0|-?[1-9]\\d*'), sql),
      fromTime: (time) => time.text,
    },
  },
  columnar: { isCoded: true, sql: (column) => column, decode: String },

  external: { hive: 'string', feastField: 'types.String', feastValue: 'STRING', tensors: ['string'] },
  measure: 'category',
  example: (nth) => `v${String(nth).padStart(9, '0')}`,
};
