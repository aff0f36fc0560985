/** The order in which to take the changes of an imported log, whose lines can be repeated or out of order. */
import type { Change } from './change.js';
import { comparePositions } from './position.js';

interface Known {
  readonly change: Change;
  readonly knownTime: number;
}

const compare = (a: Known, b: Known): number => comparePositions(a.change.position, b.change.position) ?? 0;

/** A change that came after a newer one, both in the file and in known time, goes last, to be stale as it was live. */
function orderRow<T extends Known>(row: readonly T[]): T[] {
  const sorted = row.toSorted((a, b) => compare(a, b) || a.knownTime - b.knownTime);
  // 1 is the newest; copies share a rank.
  const ranks = new Map<T, number>();
  let rank = 0;
  for (let at = sorted.length - 1; at >= 0; at--) {
    if (rank === 0 || compare(sorted[at]!, sorted[at + 1]!) !== 0) rank++;
    ranks.set(sorted[at]!, rank);
  }
  // A Fenwick tree of the earliest known time by rank, since one row can have millions of changes.
  const earliest = new Float64Array(rank + 1).fill(Infinity);
  const overtaken = new Set<T>();
  for (const each of row) {
    const own = ranks.get(each)!;
    for (let at = own - 1; at > 0; at -= at & -at) if (earliest[at]! <= each.knownTime) overtaken.add(each);
    for (let at = own; at <= rank; at += at & -at) earliest[at] = Math.min(earliest[at]!, each.knownTime);
  }
  return [...sorted.filter((each) => !overtaken.has(each)), ...overtaken];
}

/** Puts each row's changes in the database's order, in the places that they had in the file. */
export function inDatabaseOrder<T extends Known>(changes: readonly T[]): T[] {
  const rows = new Map<string, number[]>();
  changes.forEach(({ change }, place) => {
    const key = JSON.stringify(change.key);
    if (rows.get(key)?.push(place) === undefined) rows.set(key, [place]);
  });
  const ordered = [...changes];
  for (const places of rows.values()) {
    if (places.length === 1) continue;
    const row = orderRow(places.map((place) => changes[place]!));
    for (const [index, place] of places.entries()) ordered[place] = row[index]!;
  }
  return ordered;
}
