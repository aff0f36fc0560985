/** The only ways in which a user's name or value enters SQL. */
import { elementOf, isList, type Scalar, type ScalarType, type ValueType } from '../../kernel/values.js';
import type { Condition } from '../../kernel/where.js';

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export function text(value: string): string {
  const parts = value.split('\0').map((part) => `'${part.replaceAll("'", "''")}'`);
  return parts.length === 1 ? parts.join('') : `(${parts.join(' || chr(0) || ')})`;
}

/** A path for DuckDB's readers, which would otherwise take `*`, `?` and `[` as a pattern. */
export const filePath = (file: string): string => text(file.replace(/[*?[]/g, '[$&]'));

/** For COPY. Trying a larger dictionary on every column doubles the time to write, and saves little once compressed. */
export const PARQUET_OPTIONS = 'FORMAT parquet, DICTIONARY_SIZE_LIMIT 2048';

const SCALAR_TYPES: Record<ScalarType, string> = {
  string: 'VARCHAR',
  int: 'BIGINT',
  float: 'DOUBLE',
  bool: 'BOOLEAN',
  timestamp: 'TIMESTAMP',
};

export const sqlType = (type: ValueType): string => SCALAR_TYPES[elementOf(type)] + (isList(type) ? '[]' : '');

export function literal(value: Scalar, type: ValueType): string {
  if (typeof value === 'string') return text(value);
  if (typeof value === 'boolean') return String(value);
  if (type === 'timestamp') return `epoch_ms(${Math.trunc(value)}::BIGINT)`;
  return type === 'int' && Number.isSafeInteger(value) ? `(${value})` : `'${value}'::DOUBLE`;
}

const COMPARISONS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** The SQL twin of the kernel's `passes`. */
export function conditionSql(condition: Condition, type: ValueType): string {
  const column = identifier(condition.column);
  switch (condition.op) {
    case 'isNull':
      return `${column} IS NULL`;
    case 'in':
    case 'notIn': {
      if (condition.values.length === 0) return condition.op === 'in' ? 'false' : `${column} IS NOT NULL`;
      const values = condition.values.map((value) => literal(value, type)).join(', ');
      return `${column} ${condition.op === 'in' ? 'IN' : 'NOT IN'} (${values})`;
    }
    default:
      return `${column} ${COMPARISONS[condition.op]} ${literal(condition.value, type)}`;
  }
}
