import { CLEARED } from '../../../kernel/layout.js';
import { identifier, literal, text } from '../../../storage/duckdb/text.js';

/** The rows to compute features for. */
export interface Labels {
  /** Has `ROW`, from 0 with no gaps, and each of the set's keys under its name and in its type. */
  readonly relation: string;
  /** The name of a timestamp column with no nulls, or one time for every row. */
  readonly time: string | number;
  /** The set's request columns, and its features to override, that the relation has, by name and in their types. */
  readonly supplied?: ReadonlySet<string>;
  /** The relation has the `CLEARED` list, and a null overrides a feature only in the rows that list it. */
  readonly tracksCleared?: boolean;
}

/** A row's time, in epoch milliseconds. */
export function timeSql({ time }: Labels): string {
  return typeof time === 'number' ? `${literal(time, 'int')}::BIGINT` : `epoch_ms(${identifier(time)})`;
}

/** Whether a row overrides a feature that is among the labels' `supplied`. */
export function overridesSql({ tracksCleared }: Labels, name: string): string {
  if (!tracksCleared) return 'true';
  return `(${identifier(name)} IS NOT NULL OR coalesce(list_contains(${CLEARED}, ${text(name)}), false))`;
}
