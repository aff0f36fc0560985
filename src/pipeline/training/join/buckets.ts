/**
 * Deals rows into buckets by key, to be swept one bucket at a time. A bucket fits the processor's cache, where
 * sorting is several times as fast, and those that wait their turn can do so on disk.
 */
import { closeSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { prefixSums } from '../../../kernel/columnar/sort.js';
import { NO_NUMBER } from '../../../storage/duckdb/text-numbers.js';
import type { Rows } from './pull.js';

const BUCKET_ROWS = 32_768;
const MOST_BITS = 9;

/** Past this, rows go to the file. */
const HELD_BYTES = 256 * 1024 * 1024;
const ROW_BYTES = 32;
/** No column has this name. */
const CELLS = '';

/** One batch, in order of bucket. Each row is its key and then its columns. */
interface Run {
  readonly names: readonly string[];
  /** The rows of bucket `b` are from `starts[b]` up to `starts[b + 1]`. */
  readonly starts: Int32Array;
  /** Or where they start in the file. */
  readonly cells: Float64Array | number;
}

/** How many of a key's low bits pick its bucket. */
export const bucketBits = (rows: number): number =>
  Math.min(MOST_BITS, Math.max(0, Math.ceil(Math.log2(rows / BUCKET_ROWS))));

/** Rows that would mostly go to disk all do, which leaves the memory to their results. */
export const bytesToHold = (rows: number): number => (rows * ROW_BYTES > 2 * HELD_BYTES ? 0 : HELD_BYTES);

function countRows(keys: Int32Array, buckets: number): Int32Array {
  const counts = new Int32Array(buckets + 1);
  for (let row = 0; row < keys.length; row++) if (keys[row] !== NO_NUMBER) counts[keys[row]! & (buckets - 1)]!++;
  return counts;
}

function deal(keys: Int32Array, columns: readonly Float64Array[], bits: number, ends: Int32Array, cells: Float64Array) {
  const width = columns.length + 1;
  for (let row = keys.length - 1; row >= 0; row--) {
    const key = keys[row]!;
    if (key === NO_NUMBER) continue;
    const at = --ends[key & ((1 << bits) - 1)]! * width;
    cells[at] = key >> bits;
    for (let column = 1; column < width; column++) cells[at + column] = columns[column - 1]![row]!;
  }
}

function unpack(cells: Float64Array, keys: Int32Array, columns: readonly Float64Array[], firstRow: number): void {
  const width = columns.length + 1;
  for (let at = 0, row = firstRow; at < cells.length; at += width, row++) {
    keys[row] = cells[at]!;
    for (let column = 1; column < width; column++) columns[column - 1]![row] = cells[at + column]!;
  }
}

export class Buckets {
  readonly count: number;
  readonly #runs: Run[] = [];
  #bytes = 0;
  #descriptor: number | undefined;
  #fileBytes = 0;
  /** By column, and for `CELLS`. Memory that is used again is in the cache, and needs no clearing. */
  readonly #spares = new Map<string, Float64Array>();

  constructor(
    private readonly bits: number,
    private readonly file: string,
    private readonly heldBytes: number,
  ) {
    this.count = 1 << bits;
  }

  /** Leaves out the rows whose key is `NO_NUMBER`. */
  add({ keys, columns }: Rows): void {
    const starts = countRows(keys, this.count);
    prefixSums(starts, starts.length);
    const length = starts[this.count]! * (columns.size + 1);
    this.#bytes += length * 8;
    const isHeld = this.#bytes <= this.heldBytes;
    const cells = isHeld ? new Float64Array(length) : this.#spareOf(CELLS, length);
    deal(keys, [...columns.values()], this.bits, starts, cells);
    this.#runs.push({ names: [...columns.keys()], starts, cells: isHeld ? cells : this.#spill(cells) });
  }

  /**
   * A bucket's rows, in the order that they came. Their keys have lost the bits that picked it, and their columns
   * overwrite the last bucket's.
   */
  rowsOf(bucket: number): Rows {
    const rows = this.#runs.reduce((sum, { starts }) => sum + starts[bucket + 1]! - starts[bucket]!, 0);
    const keys = new Int32Array(rows);
    const names = new Set(this.#runs.flatMap((run) => run.names));
    const columns = new Map([...names].map((name) => [name, this.#spareOf(name, rows)]));
    let row = 0;
    for (const run of this.#runs) {
      const [from, to] = [run.starts[bucket]!, run.starts[bucket + 1]!];
      if (from === to) continue;
      const targets = run.names.map((name) => columns.get(name)!);
      if (targets.length < columns.size) for (const column of columns.values()) column.fill(NaN, row, row + to - from);
      unpack(this.#cellsOf(run, from, to), keys, targets, row);
      row += to - from;
    }
    return { keys, columns };
  }

  close(): void {
    this.#runs.length = 0;
    this.#spares.clear();
    if (this.#descriptor === undefined) return;
    closeSync(this.#descriptor);
    this.#descriptor = undefined;
    rmSync(this.file);
  }

  #spareOf(use: string, length: number): Float64Array {
    if ((this.#spares.get(use)?.length ?? -1) < length) this.#spares.set(use, new Float64Array(length));
    return this.#spares.get(use)!.subarray(0, length);
  }

  #spill(cells: Float64Array): number {
    this.#descriptor ??= openSync(this.file, 'w+');
    writeFileSync(this.#descriptor, cells);
    this.#fileBytes += cells.byteLength;
    return this.#fileBytes - cells.byteLength;
  }

  #cellsOf({ names, cells }: Run, from: number, to: number): Float64Array {
    const width = names.length + 1;
    if (typeof cells !== 'number') return cells.subarray(from * width, to * width);
    const read = this.#spareOf(CELLS, (to - from) * width);
    const bytes = readSync(this.#descriptor!, read, 0, read.byteLength, cells + from * width * 8);
    if (bytes < read.byteLength) throw new Error(`The working file ${this.file} was cut short.`);
    return read;
  }
}
