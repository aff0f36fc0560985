import type { FieldSchema } from '../schema.js';

/** Where a change sits in its database's own log. History and row versions keep it as JSON, so its fields are a format. */
export type Place = object;

/** All that Headwater knows of one database's Debezium connector. */
export interface Connector<P extends Place = Place> {
  /** As `source.connector` has it. */
  readonly name: string;
  /** The fields of `source` that `placeOf` reads. A flattened row has each under a prefix. */
  readonly sourceFields: readonly string[];
  /** Null if `source` has no place in this database's log. Many messages do not name their connector. */
  placeOf(source: Record<string, unknown>): P | null;
  /** A stored place does not name its connector either, so each needs a field that no other has. */
  owns(place: Place): boolean;
  /** Orders two streamed changes of one row, given how their commit times compare. Undefined if the places cannot. */
  compareStreamed(a: P, b: P, byTime: number): number | undefined;
  /** Compares how far the log had surely got at each place. Undefined if they are not in one log. */
  compareReach(a: P, b: P): number | undefined;
  /** Where an old row can hold only its key: whether a value is one that the connector makes up for the other columns. */
  isPlaceholder?(raw: unknown, schema: FieldSchema | undefined): boolean;
}

/** Decimal digits with no leading zero: log positions can pass 2^53. */
export type Whole = string;

export function whole(raw: unknown): Whole | null {
  const text = typeof raw === 'number' || typeof raw === 'string' || typeof raw === 'bigint' ? String(raw) : '';
  return /^0*(\d{1,30})$/.exec(text)?.[1] ?? null;
}

export const compareWhole = (a: Whole, b: Whole): number => a.length - b.length || (a < b ? -1 : Number(a > b));
