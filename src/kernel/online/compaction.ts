/** Keeps a list of cells as small as the windows allow. Nothing here changes a value at or after the horizon. */

import { compareOrder } from '../aggregations/state.js';
import {
  addEntry,
  addStates,
  type Branch,
  type Cell,
  type Entry,
  entry,
  type Node,
  type States,
  tile,
} from './nodes.js';
import type { Horizon } from './shape.js';

/** Empties what no window can reach, and says whether anything is left. */
function prune(items: unknown[], floors: readonly number[], to: number): boolean {
  let left = false;
  for (let index = 0; index < items.length; index++) {
    if (to < floors[index]!) items[index] = undefined;
    else left ||= items[index] !== undefined;
  }
  return left;
}

function absorb({ shape, slotFloors }: Horizon, states: States, node: Node): void {
  for (let slot = 0; slot < slotFloors.length; slot++) {
    if (node.to < slotFloors[slot]!) continue;
    if (node.kind === 'entry') addEntry(shape, states, slot, node);
    else addStates(shape, states, slot, node.kind === 'tile' ? node.states : (node.summary as States));
  }
}

function fold(horizon: Horizon, cells: readonly Cell[]): Cell[] {
  const folded: Cell[] = [];
  let open = -1;
  let stop = -Infinity;
  for (const cell of cells) {
    const isEntry = cell.kind === 'entry';
    if (!(isEntry ? prune(cell.inputs, horizon.inputFloors, cell.to) : prune(cell.states, horizon.slotFloors, cell.to)))
      continue;
    if (isEntry && cell.known > horizon.time) {
      folded.push(cell);
    } else if (cell.to < stop) {
      let target = folded[open]!;
      if (target.kind === 'entry') {
        const first = target;
        target = tile(first.event, first.to, []);
        absorb(horizon, target.states, first);
        folded[open] = target;
      }
      absorb(horizon, target.states, cell);
      target.to = Math.max(target.to, cell.to);
    } else {
      open = folded.push(cell) - 1;
      stop = horizon.nextStop(cell.event);
    }
  }
  return folded;
}

/** Joins each retraction to its record, and drops records that ended before the horizon. */
function retract(horizon: Horizon, entries: readonly Entry[]): Entry[] {
  const joined: Entry[] = [];
  for (const next of entries) {
    const previous = joined.at(-1);
    if (!previous || compareOrder(previous, next) !== 0) {
      joined.push(next);
      continue;
    }
    const { inputs, awaiting } = previous.awaiting ? next : previous;
    joined[joined.length - 1] = entry(
      next.event,
      next.known,
      next.seq,
      inputs,
      Math.min(previous.until, next.until),
      awaiting,
    );
  }
  return joined.filter(({ event, until, awaiting }) => event >= horizon.floor && (awaiting || until > horizon.time));
}

/** Sorts, merges and prunes. It takes the cells over: their states may be changed. */
export function compact(horizon: Horizon, cells: Cell[]): Cell[] {
  cells.sort(compareOrder);
  return horizon.shape.retractable ? retract(horizon, cells as Entry[]) : fold(horizon, cells);
}

/** Describes a page of nodes. Any branches among them must hold their own summaries. */
export function summarize(horizon: Horizon, nodes: readonly Node[]): Omit<Branch, 'page'> & { summary: States } {
  const first = nodes[0]!;
  const summary: States = [];
  let { to } = first;
  let validFrom = horizon.time;
  let cells = 0;
  let awaiting = false;
  for (const node of nodes) {
    to = Math.max(to, node.to);
    cells += node.kind === 'branch' ? node.cells : 1;
    if (node.kind !== 'tile') awaiting ||= node.awaiting;
    if (node.kind === 'branch') validFrom = Math.max(validFrom, node.validFrom);
    const hasEnded = node.kind === 'entry' && node.until !== Infinity;
    if (node.kind === 'entry') validFrom = Math.max(validFrom, node.known, hasEnded ? node.until : -Infinity);
    if (!hasEnded) absorb(horizon, summary, node);
  }
  // Late arrivals can put the oldest event in a page that is not the first.
  const event = nodes.reduce((oldest, node) => Math.min(oldest, node.event), first.event);
  const height = first.kind === 'branch' ? first.height + 1 : 0;
  return { kind: 'branch', event, known: first.known, seq: first.seq, to, height, cells, validFrom, awaiting, summary };
}

/** The branches that can give way to one tile, because no edge will ever fall inside them or between them. */
export function collapsible(horizon: Horizon, branches: readonly Branch[]): Branch[] {
  if (horizon.shape.retractable) return [];
  const groups = new Map<number, Branch[]>();
  for (const branch of branches) {
    const stop = horizon.nextStop(branch.event);
    if (branch.validFrom > horizon.time || branch.to >= stop) continue;
    groups.set(stop, [...(groups.get(stop) ?? []), branch]);
  }
  return [...groups.values()].filter((group) => group.length > 1 || group[0]!.cells > 1).flat();
}
