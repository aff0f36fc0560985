import { indexIn } from '../../kernel/layout.js';
import { typeOf } from '../../kernel/types/index.js';
import type { Column } from '../../kernel/values.js';
import { identifier, text } from '../duckdb/text.js';
import type { Erasure } from './revisions.js';

/** The SQL twin of `keyHash`, over the columns that `stored` names. Null where any of them is null, or absent. */
export function keyHashSql(
  { salt, columns }: Pick<Erasure, 'salt' | 'columns'>,
  layout: readonly Column[],
  stored: (name: string) => string = String,
): string {
  const parts = columns.map(stored).map((name) => {
    const type = layout[indexIn(layout, name)]?.type;
    const value = type ? typeOf(type).columnar.sql(identifier(name)) : 'NULL';
    return `sha256(${value}::VARCHAR)`;
  });
  return `sha256(${[text(salt), ...parts].join(' || ')})`;
}
