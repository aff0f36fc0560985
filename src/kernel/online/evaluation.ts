/** The online engine. It works out one key's features at one time. It asks for pages, and never fetches them itself. */

import type { QueryTime } from '../aggregations/aggregation.js';
import { type FeaturePlan, queryTimeOf } from '../plan.js';
import type { Value } from '../values.js';
import { edgeAt, type WindowEdges } from '../windows/edge.js';
import { decodePage, decodeSummary } from './codec.js';
import { addEntry, addStates, type Branch, type Node, type PageRef, type States } from './nodes.js';
import type { Shape } from './shape.js';

interface OpenWindow {
  readonly index: number;
  readonly start: number;
  readonly end: number;
  /** Its floor is `start`, except that a table's tiles may reach past its ttl. */
  readonly time: QueryTime;
  readonly slots: number[];
}

/** The features wanted from a view at one time. Every key of a lookup shares it. */
export class ViewQuery {
  readonly windows: readonly OpenWindow[];
  /** For each of the view's features; undefined where it is not wanted. */
  readonly windowOf: readonly (OpenWindow | undefined)[];

  constructor(
    readonly shape: Shape,
    readonly at: number,
    isWanted: (feature: number) => boolean,
  ) {
    const windows = new Map<WindowEdges, OpenWindow>();
    this.windowOf = shape.view.features.map((plan, feature) => {
      const { edges } = plan;
      if (!isWanted(feature)) return undefined;
      const window = windows.get(edges) ?? {
        index: windows.size,
        start: edgeAt(edges.start, at),
        end: edgeAt(edges.end, at),
        time: queryTimeOf(shape.view, plan, at),
        slots: [],
      };
      windows.set(edges, window);
      if (!window.slots.includes(shape.slotOf[feature]!)) window.slots.push(shape.slotOf[feature]!);
      return window;
    });
    this.windows = [...windows.values()];
  }

  /** Whether one answer can hold for a while: the windows move in steps, and no result depends on the time itself. */
  get isReusable(): boolean {
    const { ttlMs, features } = this.shape.view;
    const holds = ({ edges, aggregation }: FeaturePlan) => !edges.start?.isContinuous && !aggregation.changesForMs;
    return ttlMs === null && features.every((feature, index) => !this.windowOf[index] || holds(feature));
  }

  /** Whether this asks what `earlier` did, of the same events, when none is later than `newest`. */
  follows(earlier: ViewQuery, newest: number): boolean {
    if (this.shape !== earlier.shape || this.at < earlier.at) return false;
    return this.windowOf.every((window, feature) => {
      const before = earlier.windowOf[feature];
      if (!window || !before) return window === before;
      return window.time.floor === before.time.floor && (window.end === before.end || before.end > newest);
    });
  }
}

export interface PageRequest {
  readonly page: PageRef;
  /** Takes the page's bytes, and may ask for more. */
  readonly receive: (bytes: Uint8Array) => PageRequest[];
}

export class Evaluation {
  readonly #states: States[];
  /** False once it has met a record that is yet to become known, or to end. */
  isSettled = true;

  constructor(private readonly query: ViewQuery) {
    this.#states = query.windows.map(() => []);
  }

  visit(nodes: readonly Node[], windows = this.query.windows): PageRequest[] {
    const { shape, at } = this.query;
    const requests: PageRequest[] = [];
    for (const node of nodes) {
      if (node.kind === 'branch') {
        this.#visitBranch(node, windows, requests);
        continue;
      }
      if (node.kind === 'entry' && (node.known > at || (node.until > at && node.until !== Infinity)))
        this.isSettled = false;
      if (node.kind === 'entry' && (node.known > at || node.until <= at)) continue;
      for (const window of windows) {
        if (node.event < window.start || node.to >= window.end) continue;
        if (node.kind === 'tile') this.#merge(window, node.states);
        else for (const slot of window.slots) addEntry(shape, this.#states[window.index]!, slot, node);
      }
    }
    return requests;
  }

  #merge(window: OpenWindow, states: States): void {
    for (const slot of window.slots) addStates(this.query.shape, this.#states[window.index]!, slot, states);
  }

  #visitBranch(
    { event, to, validFrom, summary, page }: Branch,
    windows: readonly OpenWindow[],
    requests: PageRequest[],
  ): void {
    const { shape, at } = this.query;
    const touched = windows.filter(({ time, end }) => to >= time.floor && event < end);
    const covering = touched.filter(({ start, end }) => event >= start && to < end && validFrom <= at);
    const cutting = touched.filter((window) => !covering.includes(window));
    const takeSummary = (states: States): PageRequest[] => {
      for (const window of covering) this.#merge(window, states);
      return [];
    };
    if (Array.isArray(summary)) takeSummary(summary);
    else if (covering.length > 0)
      requests.push({ page: summary, receive: (bytes) => takeSummary(decodeSummary(shape, bytes)) });
    if (cutting.length > 0) requests.push({ page, receive: (bytes) => this.visit(decodePage(shape, bytes), cutting) });
  }

  /** One for each of the view's features; null where it was not wanted. */
  values(): Value[] {
    const { shape, windowOf } = this.query;
    return shape.view.features.map((feature, index) => {
      const window = windowOf[index];
      if (!window) return null;
      const state = this.#states[window.index]![shape.slotOf[index]!];
      return feature.aggregation.result(state === undefined ? feature.state.empty() : state, feature, window.time);
    });
  }
}
