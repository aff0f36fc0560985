import type { Value } from '../values.js';
import type { WindowEdges } from '../windows/edge.js';
import type { SortedInput } from './input.js';
import { type Membership, membershipOf, type Timeline } from './membership.js';
import { pick, valuesAt } from './pick.js';
import type { Ordered } from './sort.js';

/**
 * One result for each probe. In a typed array NaN is null, and a result that is text or a list is its number in the
 * feature's input. A plain array holds the values themselves.
 */
export type Results = Float64Array | Value[];

function hasNulls(values: Float64Array): boolean {
  for (let entry = 0; entry < values.length; entry++) if (Number.isNaN(values[entry])) return true;
  return false;
}

/** One window over sorted entries, at each of the sorted probes. The features that have the window share it. */
export class Frame {
  readonly membership: Membership;
  /** By direction. Inputs with no nulls all pick the same entries, so a wide table costs little more than a narrow one. */
  readonly #picks = new Map<number, Int32Array>();

  /** `ttlMs` is a table's. */
  constructor(
    readonly entries: Timeline,
    readonly probes: Ordered,
    readonly edges: WindowEdges,
    readonly ttlMs: number | null,
  ) {
    this.membership = membershipOf(entries, probes, edges);
  }

  /** The input's newest value at each probe, or with `direction` -1 its oldest. One that is past the ttl is null. */
  pickByOrder(input: SortedInput, direction: 1 | -1): Float64Array {
    const isShared = !hasNulls(input.unsorted);
    const picked =
      (isShared && this.#picks.get(direction)) || this.#pick(isShared ? this.entries.times : input.values, direction);
    if (isShared) this.#picks.set(direction, picked);
    return valuesAt(input.unsorted, picked, input.order);
  }

  #pick(values: Float64Array, direction: 1 | -1): Int32Array {
    const { entries, probes, ttlMs } = this;
    const picked = pick(this.membership, values, 'place', direction);
    for (let probe = 0; ttlMs !== null && probe < picked.length; probe++) {
      if (picked[probe]! >= 0 && entries.times[picked[probe]!]! < probes.times[probe]! - ttlMs) picked[probe] = -1;
    }
    return picked;
  }
}
