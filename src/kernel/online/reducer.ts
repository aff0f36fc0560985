import type { ByteReader, ByteWriter } from '../bytes.js';
import type { FeaturePlan } from '../plan.js';
import type { Value } from '../values.js';

/** A record's place in the order that `first` and `last` use. */
export interface Order {
  readonly event: number;
  readonly known: number;
  readonly seq: number;
}

export function compareOrder(a: Order, b: Order): number {
  return a.event - b.event || a.known - b.known || a.seq - b.seq;
}

/**
 * The mergeable state behind one or more aggregations. The result must not depend on how values are ordered or
 * grouped. `add` and `merge` may change and return their first argument, and never keep or change their second.
 */
export interface Reducer<State = unknown> {
  /** Features with the same input whose reducers have the same name share one state. */
  readonly name: string;
  /** What it needs of each record: that there is one, its value, or its value and its order. */
  readonly needs: 'presence' | 'value' | 'order';
  empty(): State;
  add(state: State, value: Value, order: Order): State;
  merge(state: State, other: State): State;
  /** `base` is a time near the state's events, from which times are written. */
  write(writer: ByteWriter, state: State, base: number): void;
  read(reader: ByteReader, base: number): State;
  /** `floor` is the oldest event time that a table still serves. */
  result(state: State, feature: FeaturePlan, floor: number): Value;
}
