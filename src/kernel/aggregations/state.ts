import type { ByteReader, ByteWriter } from '../bytes.js';
import type { Value } from '../values.js';

/** A record's place in time: its event time, then its known time, then its place in the stream or file. */
export interface Order {
  readonly event: number;
  readonly known: number;
  readonly seq: number;
}

export function compareOrder(a: Order, b: Order): number {
  return a.event - b.event || a.known - b.known || a.seq - b.seq;
}

/**
 * The state behind one or more aggregations, which is their definition on both paths. No result may depend on how
 * records are ordered or grouped. `add` and `merge` may change and return their first argument, and never keep or
 * change their second. The bytes that `write` gives are part of the online format.
 */
export interface MergeableState<State = unknown> {
  /** Features with the same input whose states have the same name share one. */
  readonly name: string;
  /** What it needs of a record besides its event time: that there is one, its value, or its value and whole order. */
  readonly needs: 'presence' | 'value' | 'order';
  /** It keeps every distinct value, so it is costly to rewrite. */
  readonly isLarge?: boolean;
  empty(): State;
  /** Only a table's column gives a null. */
  add(state: State, value: Value, order: Order): State;
  merge(state: State, other: State): State;
  /** `base` is a time near the state's events, from which times are written. */
  write(writer: ByteWriter, state: State, base: number): void;
  read(reader: ByteReader, base: number): State;
}

export function increase<Key>(counts: Map<Key, number>, key: Key, by: number): Map<Key, number> {
  return counts.set(key, (counts.get(key) ?? 0) + by);
}

export const sortedKeys = (map: ReadonlyMap<number, unknown>): Int32Array => Int32Array.from(map.keys()).sort();
