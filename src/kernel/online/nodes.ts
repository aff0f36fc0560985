/**
 * A key's online state is a list of nodes in event-time order. It holds state, not answers: a lookup finishes the
 * sum for its own time, so values decay with no write.
 *
 * - An entry is one record.
 * - A tile is several, merged because no window's edge can fall between them any more.
 * - A branch points to a page of nodes, and carries their summary.
 */

import type { Order } from '../aggregations/state.js';
import type { Value } from '../values.js';
import type { Shape } from './shape.js';

/** One state for each slot; `undefined` where it is empty. */
export type States = unknown[];

/** Every node has the order of its first record, and `to`, the event time of its last. */
interface Span extends Order {
  readonly to: number;
}

export interface Entry extends Span {
  readonly kind: 'entry';
  /** When the record was replaced or deleted; Infinity if it has not been. */
  readonly until: number;
  /** True for a retraction that has come before its record, and waits for it. */
  readonly awaiting: boolean;
  /** One for each input; `undefined` where the input skips the record. Only a table has nulls. */
  readonly inputs: (Value | undefined)[];
}

export interface Tile extends Span {
  readonly kind: 'tile';
  to: number;
  readonly states: States;
}

export type Cell = Entry | Tile;

export interface PageRef {
  readonly id: string;
  readonly parts: number;
}

export interface Branch extends Span {
  readonly kind: 'branch';
  /** 0 when the page is a leaf of cells; 1 when it is an index of branches to leaves. */
  readonly height: number;
  readonly page: PageRef;
  readonly cells: number;
  /** The summary holds for lookups from this time. Earlier ones must read the page. */
  readonly validFrom: number;
  /** Whether any entry below is `awaiting`. */
  readonly awaiting: boolean;
  /** A head keeps a large summary in a page of its own. */
  readonly summary: States | PageRef;
}

export type Node = Cell | Branch;

/** The one item that a lookup reads first. */
export interface Head {
  /** Lookups before this time cannot be answered, because tiles forget when their records became known. */
  readonly horizon: number;
  /** The newest event time ever applied, which fixes when the item may expire. */
  readonly newest: number;
  /** The last commit applied from each log, by the log's number. */
  readonly marks: ReadonlyMap<number, number>;
  readonly cells: readonly Cell[];
  readonly branches: readonly Branch[];
}

export function entry(
  event: number,
  known: number,
  seq: number,
  inputs: Entry['inputs'],
  until = Infinity,
  awaiting = false,
): Entry {
  return { kind: 'entry', event, known, seq, to: event, until, awaiting, inputs };
}

export function retraction({ event, known, seq }: Order, until: number): Entry {
  return entry(event, known, seq, [], until, true);
}

export function tile(event: number, to: number, states: States): Tile {
  return { kind: 'tile', event, known: 0, seq: 0, to, states };
}

export function addEntry({ slots }: Shape, states: States, slot: number, added: Entry): void {
  const { state, input } = slots[slot]!;
  const value = added.inputs[input];
  if (value === undefined) return;
  states[slot] = state.add(states[slot] === undefined ? state.empty() : states[slot], value, added);
}

export function addStates({ slots }: Shape, states: States, slot: number, added: States): void {
  if (added[slot] === undefined) return;
  const { state } = slots[slot]!;
  states[slot] = state.merge(states[slot] === undefined ? state.empty() : states[slot], added[slot]);
}
