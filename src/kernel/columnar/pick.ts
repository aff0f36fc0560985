import { CLEARED_VALUE } from './input.js';
import type { Membership } from './membership.js';

/**
 * For each probe, the entry with the greatest priority, or -1. The priority is `sign` times the value, or times
 * the entry's place. It is a heap from which an entry is dropped only once it has left and reached the top.
 */
export function pick(membership: Membership, values: Float64Array, by: 'value' | 'place', sign: 1 | -1): Int32Array {
  const { probes, entering, leavesAt } = membership;
  const picked = new Int32Array(probes);
  const heap = new Int32Array(entering.entries.length);
  const priorities = new Float64Array(heap.length);
  const isByValue = by === 'value';
  let size = 0;
  let emptyAt = 0;

  for (let probe = 0; probe < probes; probe++) {
    if (emptyAt <= probe) size = 0;
    while (size > 0 && leavesAt[heap[0]!]! <= probe) {
      const priority = priorities[--size]!;
      let place = 0;
      for (let child = 1; child < size; place = child, child = child * 2 + 1) {
        if (child + 1 < size && priorities[child + 1]! > priorities[child]!) child++;
        if (priorities[child]! <= priority) break;
        heap[place] = heap[child]!;
        priorities[place] = priorities[child]!;
      }
      heap[place] = heap[size]!;
      priorities[place] = priority;
    }
    for (let index = entering.starts[probe]!; index < entering.starts[probe + 1]!; index++) {
      const entry = entering.entries[index]!;
      if (Number.isNaN(values[entry])) continue;
      const priority = sign * (isByValue ? values[entry]! : entry);
      const leaves = leavesAt[entry]!;
      // An entry that another both beats and outlasts can never be picked.
      if (size > 0 && priority <= priorities[0]! && leaves <= leavesAt[heap[0]!]!) continue;
      if (leaves >= emptyAt) {
        emptyAt = leaves;
        if (size > 0 && priority >= priorities[0]!) size = 0;
      }
      let place = size++;
      for (; place > 0 && priorities[(place - 1) >> 1]! < priority; place = (place - 1) >> 1) {
        heap[place] = heap[(place - 1) >> 1]!;
        priorities[place] = priorities[(place - 1) >> 1]!;
      }
      heap[place] = entry;
      priorities[place] = priority;
    }
    picked[probe] = size > 0 ? heap[0]! : -1;
  }
  return picked;
}

/** The picked entries' values, or NaN. With `order`, `values` are in their first order and not the sorted one. */
export function valuesAt(values: Float64Array, picked: Int32Array, order?: Int32Array): Float64Array {
  const results = new Float64Array(picked.length);
  for (let probe = 0; probe < picked.length; probe++) {
    const entry = picked[probe]!;
    const value = entry < 0 ? NaN : values[order ? order[entry]! : entry]!;
    results[probe] = value === CLEARED_VALUE ? NaN : value;
  }
  return results;
}
