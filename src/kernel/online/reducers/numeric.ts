import { type ByteReader, type ByteWriter, corrupt } from '../../bytes.js';
import { ExactSum } from '../../exact-sum.js';
import { avgResult, spreadResult, sumResult } from '../../results.js';
import type { Reducer } from '../reducer.js';

export const counter: Reducer<number> = {
  name: 'count',
  needs: 'presence',
  empty: () => 0,
  add: (count) => count + 1,
  merge: (count, other) => count + other,
  write: (writer, count) => writer.unsigned(count),
  read: (reader) => reader.unsigned(),
  result: (count) => count,
};

function writeSum(writer: ByteWriter, sum: ExactSum): void {
  const hasExtreme = sum.extreme !== 0n;
  writer.unsigned(sum.size * 2 + Number(hasExtreme));
  for (let index = 0; index < sum.size; index++) writer.number(sum.partials[index]!);
  if (hasExtreme) writer.text(sum.extreme.toString(16));
}

function readSum(reader: ByteReader): ExactSum {
  const sum = new ExactSum();
  const flags = reader.unsigned();
  for (; sum.size < Math.floor(flags / 2); sum.size++) sum.partials.push(reader.number());
  if (flags & 1) {
    const [, minus, digits] = /^(-?)([\da-f]+)$/.exec(reader.text()) ?? corrupt();
    sum.extreme = BigInt(`0x${digits}`) * (minus ? -1n : 1n);
  }
  return sum;
}

interface Moments {
  count: number;
  readonly sum: ExactSum;
  readonly squares: ExactSum | null;
}

function moments(withSquares: boolean): Reducer<Moments> {
  return {
    name: withSquares ? 'spread' : 'sum',
    needs: 'value',
    empty: () => ({ count: 0, sum: new ExactSum(), squares: withSquares ? new ExactSum() : null }),
    add(state, value) {
      state.count++;
      state.sum.add(value as number);
      state.squares?.addSquare(value as number);
      return state;
    },
    merge(state, other) {
      state.count += other.count;
      state.sum.merge(other.sum);
      state.squares?.merge(other.squares!);
      return state;
    },
    write(writer, { count, sum, squares }) {
      writer.unsigned(count);
      writeSum(writer, sum);
      if (squares) writeSum(writer, squares);
    },
    read: (reader) => ({
      count: reader.unsigned(),
      sum: readSum(reader),
      squares: withSquares ? readSum(reader) : null,
    }),
    result({ count, sum, squares }, { fn }) {
      if (fn === 'variance' || fn === 'stddev') return spreadResult(fn, count, sum, squares!);
      return fn === 'avg' ? avgResult(count, sum) : sumResult(sum);
    },
  };
}

export const summer = moments(false);
export const spreader = moments(true);

export function extreme(name: 'min' | 'max', isTime: boolean): Reducer<number | null> {
  const pick = Math[name];
  const merge = (best: number | null, other: number | null) =>
    best === null || other === null ? (best ?? other) : pick(best, other);
  return {
    name,
    needs: 'value',
    empty: () => null,
    add: (best, value) => merge(best, value as number),
    merge,
    write: (writer, best, base) => writer.value(isTime && best !== null ? best - base : best),
    read(reader, base) {
      const best = reader.value();
      if (best === null) return null;
      return typeof best === 'number' ? best + (isTime ? base : 0) : corrupt();
    },
    result: (best) => best,
  };
}
