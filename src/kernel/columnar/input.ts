/** One input of a view as the offline engine holds it: a number for each entry. */
import { compareScalars, type Scalar, type Value } from '../values.js';
import { type Codes, codesOf } from './codes.js';
import { gather } from './sort.js';

/** In a table's input, a write that set the column to null. NaN is one that left it out. */
export const CLEARED_VALUE = Infinity;

/** What an input's numbers stand for. */
export interface Decoder {
  decode(number: number): Value;
  /** By number: its value's place among them all, least first. Left out where the numbers sort as the values do. */
  readonly ranks?: Int32Array;
}

/** For text and lists, which are numbered from 0. Most features never ask, so it is loaded on first use. */
export class Dictionary implements Decoder {
  #values: readonly Value[] | undefined;
  #ranks: Int32Array | undefined;

  constructor(private readonly load: () => readonly Value[]) {}

  get #loaded(): readonly Value[] {
    this.#values ??= this.load();
    return this.#values;
  }

  decode(number: number): Value {
    return this.#loaded[number] ?? null;
  }

  get ranks(): Int32Array {
    if (this.#ranks) return this.#ranks;
    const values = this.#loaded as readonly Scalar[];
    const sorted = [...values.keys()].sort((a, b) => compareScalars(values[a]!, values[b]!));
    this.#ranks = new Int32Array(values.length);
    for (const [rank, number] of sorted.entries()) this.#ranks[number] = rank;
    return this.#ranks;
  }
}

export interface InputColumn {
  /** NaN for null. */
  readonly values: Float64Array;
  readonly decoder: Decoder;
}

/** An input in the entries' sorted order. It is only put in that order if a feature needs more than a few values. */
export class SortedInput {
  readonly decoder: Decoder;
  /** In the order that the entries came. */
  readonly unsorted: Float64Array;
  #values: Float64Array | undefined;
  #codes: Codes | undefined;

  constructor(
    { values, decoder }: InputColumn,
    readonly order: Int32Array,
    sorted?: Float64Array,
  ) {
    this.decoder = decoder;
    this.unsorted = values;
    this.#values = sorted;
  }

  get values(): Float64Array {
    this.#values ??= gather(this.unsorted, this.order);
    return this.#values;
  }

  get codes(): Codes {
    this.#codes ??= codesOf(this.values);
    return this.#codes;
  }
}
