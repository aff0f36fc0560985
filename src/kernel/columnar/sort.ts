/** Sorts rows by key and then by time, with no comparison function: times are whole numbers, so buckets do it. */

const INSERTION_SORT_ROWS = 24;

export interface Ordered {
  /** The original index of each sorted row. */
  readonly order: Int32Array;
  readonly times: Float64Array;
  /** The rows of key `k` are from `starts[k]` up to `starts[k + 1]`. */
  readonly starts: Int32Array;
}

/** Turns counts into the place where each group ends. Filling backwards then leaves where each begins. */
export function prefixSums(counts: Int32Array, length: number, base = 0): void {
  let total = base;
  for (let index = 0; index < length; index++) {
    total += counts[index]!;
    counts[index] = total;
  }
}

export function gather(values: Float64Array, order: Int32Array): Float64Array {
  const gathered = new Float64Array(order.length);
  for (let index = 0; index < order.length; index++) gathered[index] = values[order[index]!]!;
  return gathered;
}

/** The place of each row in `order`. */
export function inverseOf(order: Int32Array): Int32Array {
  const places = new Int32Array(order.length);
  for (let place = 0; place < order.length; place++) places[order[place]!] = place;
  return places;
}

/** Sorts ranges of `values`, and moves `order` along with them. */
class RangeSorter {
  #spareValues = new Float64Array(0);
  #spareOrder = new Int32Array(0);
  #counts = new Int32Array(0);

  constructor(
    private readonly values: Float64Array,
    private readonly order: Int32Array,
  ) {}

  sort(from: number, to: number): void {
    if (to - from > INSERTION_SORT_ROWS && !this.#spread(from, to)) return;
    const { values, order } = this;
    for (let next = from + 1; next < to; next++) {
      const value = values[next]!;
      if (value >= values[next - 1]!) continue;
      const row = order[next]!;
      let place = next;
      for (; place > from && values[place - 1]! > value; place--) {
        values[place] = values[place - 1]!;
        order[place] = order[place - 1]!;
      }
      values[place] = value;
      order[place] = row;
    }
  }

  /**
   * Leaves each row near its place, by as many buckets as rows; false if they were sorted already. A crowded
   * bucket is sorted in turn. Its span is a 24th of this one at most, so skew costs a dozen levels at worst.
   */
  #spread(from: number, to: number): boolean {
    const { values, order } = this;
    const rows = to - from;
    let low = values[from]!;
    let high = low;
    let isSorted = true;
    for (let index = from + 1; index < to; index++) {
      const value = values[index]!;
      if (value >= high) high = value;
      else isSorted = false;
      if (value < low) low = value;
    }
    if (isSorted) return false;

    if (this.#counts.length < rows) {
      this.#counts = new Int32Array(rows * 2);
      this.#spareValues = new Float64Array(rows * 2);
      this.#spareOrder = new Int32Array(rows * 2);
    }
    const [counts, spareValues, spareOrder] = [this.#counts.fill(0, 0, rows), this.#spareValues, this.#spareOrder];
    const scale = (rows - 0.5) / (high - low);
    for (let index = 0; index < rows; index++) {
      const value = values[from + index]!;
      spareValues[index] = value;
      spareOrder[index] = order[from + index]!;
      counts[((value - low) * scale) | 0]!++;
    }
    prefixSums(counts, rows, from);
    for (let index = rows - 1; index >= 0; index--) {
      const value = spareValues[index]!;
      const place = --counts[((value - low) * scale) | 0]!;
      values[place] = value;
      order[place] = spareOrder[index]!;
    }
    const crowded: number[] = [];
    for (let bucket = 0; bucket < rows; bucket++) {
      const end = bucket + 1 < rows ? counts[bucket + 1]! : to;
      if (end - counts[bucket]! > INSERTION_SORT_ROWS) crowded.push(counts[bucket]!, end);
    }
    for (let index = 0; index < crowded.length; index += 2) this.sort(crowded[index]!, crowded[index + 1]!);
    return true;
  }
}

/** Calls `visit` for each run of two or more equal values in a range. */
function forEachTie(values: Float64Array, from: number, to: number, visit: (from: number, to: number) => void): void {
  for (let start = from, end = from + 1; start < to; start = end++) {
    while (end < to && values[end] === values[start]) end++;
    if (end - start > 1) visit(start, end);
  }
}

/** Reorders rows of one key and time by each of `columns` in turn. */
export function breakTies({ order, times, starts }: Ordered, columns: readonly Float64Array[]): void {
  const values = new Float64Array(order.length);
  const sorter = new RangeSorter(values, order);
  const settle = (from: number, to: number, depth = 0): void => {
    const column = columns[depth];
    if (!column) return;
    for (let index = from; index < to; index++) values[index] = column[order[index]!]!;
    sorter.sort(from, to);
    forEachTie(values, from, to, (start, end) => settle(start, end, depth + 1));
  };
  for (let key = 0; key + 1 < starts.length; key++) forEachTie(times, starts[key]!, starts[key + 1]!, settle);
}

export function orderByKeyAndTime(keys: Int32Array, keyCount: number, unsorted: Float64Array): Ordered {
  const starts = new Int32Array(keyCount + 1);
  for (let row = 0; row < keys.length; row++) starts[keys[row]!]!++;
  prefixSums(starts, starts.length);
  const order = new Int32Array(keys.length);
  for (let row = keys.length - 1; row >= 0; row--) order[--starts[keys[row]!]!] = row;
  const times = gather(unsorted, order);
  const sorter = new RangeSorter(times, order);
  for (let key = 0; key < keyCount; key++) sorter.sort(starts[key]!, starts[key + 1]!);
  return { order, times, starts };
}
