/** The commits that the index does not hold yet. They are found by listing each open log from its last indexed file. */
import { getOwn } from '../../../kernel/values.js';
import type { ObjectStore } from '../../ports.js';
import { mapAll } from '../../support/map-all.js';
import { IMPORT_LOG } from '../keys.js';
import { type Frontier, type LiveFile, listFrom, listLogs } from '../listing.js';
import { type Index, type Root, withIndex } from './root.js';

export function indexedFrontier({ open, closed }: Root): Frontier {
  return { ...closed, ...Object.fromEntries(Object.entries(open).map(([log, { last }]) => [log, last])) };
}

export const lastIndexed = ({ open, closed }: Root, log: string): number =>
  getOwn(open, log)?.last ?? getOwn(closed, log) ?? -1;

export const isAwake = ({ root, notes }: Index, log: string): boolean =>
  !Object.hasOwn(root.closed, log) || notes.some((note) => note.log === log);

/** The logs in history that are not closed, or that have a note. Its cost grows with every shard that there ever was. */
export async function listAwake(objects: ObjectStore, source: string, index: Index): Promise<string[]> {
  return (await listLogs(objects, source)).filter((log) => isAwake(index, log));
}

/**
 * The logs that may have a tail. A new log has a note before any of its records is applied, unless release 0.1.0 wrote
 * it. That may be at work on a laptop at any time, or on AWS during an update, which is over before any log closes.
 */
export async function logsAwake(objects: ObjectStore, source: string, index: Index): Promise<string[]> {
  const { root, notes } = index;
  if (objects.isLocal || Object.keys(root.closed).length === 0) return listAwake(objects, source, index);
  return [...new Set([IMPORT_LOG, ...Object.keys(root.open), ...notes.map(({ log }) => log)])].sort();
}

export async function listTail(objects: ObjectStore, source: string, index: Index, log: string): Promise<LiveFile[]> {
  const last = lastIndexed(index.root, log);
  const start = getOwn(index.root.open, log)?.first ?? Math.max(last, 0);
  // A merged file can begin before that and reach into the tail, where a writer that stalled may hide the gap.
  const merged = index.notes.filter((note) => note.log === log && note.last > last);
  const from = merged.reduce((least, { first }) => Math.min(least, first), start);
  return (await listFrom(objects, source, log, from, Infinity, { reaches: last })).filter((file) => file.last > last);
}

export async function listTails(objects: ObjectStore, source: string, index: Index): Promise<LiveFile[]> {
  const list = (log: string) => listTail(objects, source, index, log);
  return (await mapAll(await logsAwake(objects, source, index), list, { concurrency: 16 })).flat();
}

const LONG_TAIL = { files: 32, bytes: 1024 * 1024 };

/** Whether the index lacks enough that adding it costs less than reading past it. */
export function hasLongTail(objects: ObjectStore, source: string): Promise<boolean> {
  return withIndex(objects, source, async (index) => {
    if (index.notes.some(({ log, first }) => first <= lastIndexed(index.root, log))) return true;
    const tail = await listTails(objects, source, index);
    return tail.length >= LONG_TAIL.files || tail.reduce((sum, { size }) => sum + size, 0) >= LONG_TAIL.bytes;
  });
}
