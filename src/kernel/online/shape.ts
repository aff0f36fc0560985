/** How a view's features map onto stored states, and what its windows can still ask for. */

import type { MergeableState } from '../aggregations/state.js';
import type { ViewPlan } from '../plan.js';
import { feedOf } from '../sources/index.js';
import { type Edge, floorAt, type WindowEdges } from '../windows/edge.js';

/** One mergeable state over one input. Features over different windows share it. */
export interface Slot {
  readonly state: MergeableState;
  readonly input: number;
  readonly windows: WindowEdges[];
}

export interface Shape {
  readonly view: ViewPlan;
  readonly slots: readonly Slot[];
  /** The slot of each of the view's features. */
  readonly slotOf: readonly number[];
  readonly windows: readonly WindowEdges[];
  readonly edges: readonly Edge[];
  /** Whether a record can be taken back, so that it must be kept apart from others. */
  readonly retractable: boolean;
  /** Whether entries need their `seq`. */
  readonly ordered: boolean;
  /** For each input, whether entries need its value, or only that it has one. */
  readonly valued: readonly boolean[];
}

function makeShape(view: ViewPlan): Shape {
  const slots: Slot[] = [];
  const slotOf: number[] = [];
  // Slots are numbered in name order, as the view's fingerprint is taken.
  for (const feature of view.features.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const { state } = feature;
    let index = slots.findIndex((slot) => slot.input === feature.input && slot.state.name === state.name);
    if (index < 0) index = slots.push({ state, input: feature.input, windows: [] }) - 1;
    slots[index]!.windows.push(feature.edges);
    slotOf[view.features.indexOf(feature)] = index;
  }
  const windows = [...new Set(view.features.map((feature) => feature.edges))];
  const edges = windows.flatMap(({ start, end }) => (start ? [start, end] : [end]));
  const retractable = feedOf(view).retracts;
  const ordered = retractable || slots.some(({ state }) => state.needs === 'order');
  const valued = view.inputs.map((_, index) =>
    slots.some(({ input, state }) => input === index && state.needs !== 'presence'),
  );
  return { view, slots, slotOf, windows, edges, retractable, ordered, valued };
}

const shapes = new WeakMap<ViewPlan, Shape>();

export function shapeOf(view: ViewPlan): Shape {
  if (!shapes.has(view)) shapes.set(view, makeShape(view));
  return shapes.get(view)!;
}

/** The time from which no window can reach `event`. */
export function unreachableFrom({ view, windows }: Shape, event: number): number {
  if (view.ttlMs !== null) return event + view.ttlMs + 1;
  let time = -Infinity;
  for (const { start } of windows) time = Math.max(time, start?.passesAt(event) ?? Infinity);
  return time;
}

/** What lookups at `time` or later can tell apart. Anything finer may be merged, and anything older dropped. */
export class Horizon {
  /** For each slot, each input, and the whole view: the oldest event time that still matters. */
  readonly slotFloors: readonly number[];
  readonly inputFloors: readonly number[];
  readonly floor: number;
  readonly #places: readonly number[];

  constructor(
    readonly shape: Shape,
    readonly time: number,
  ) {
    const { slots, view, edges } = shape;
    this.slotFloors = slots.map(({ windows }) => Math.min(...windows.map((window) => floorAt(view, window, time))));
    this.inputFloors = view.inputs.map((_, input) =>
      Math.min(...this.slotFloors.filter((_, slot) => slots[slot]!.input === input)),
    );
    this.floor = Math.min(...this.slotFloors);
    this.#places = edges.map((edge) => edge.at(time));
  }

  /** The first place past `event` at which any edge will still stand. Events short of it always count together. */
  nextStop(event: number): number {
    const { edges } = this.shape;
    let stop = Infinity;
    for (let index = 0; index < edges.length; index++) {
      const place = this.#places[index]!;
      stop = Math.min(stop, event < place ? place : edges[index]!.stopAfter(event));
    }
    return stop;
  }
}
