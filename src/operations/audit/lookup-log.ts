/** The lookup log in the object store: gzipped JSON Lines, in a folder for each hour. */

import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import { checkFormat, HeadwaterError } from '../../kernel/errors.js';
import { DAY_MS } from '../../kernel/time.js';
import { LOOKUP_LOG_FORMAT, type LoggedLookup } from '../../pipeline/lookup/sampling.js';
import { confirmedNow } from '../../storage/clock.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import type { ObjectStore } from '../../storage/ports.js';
import type { Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';
import { uniqueToken } from '../../storage/support/token.js';

export const LOOKUPS_PREFIX = 'lookups/';
/** Says when the log was last searched for an erased entity. */
export const LAST_ERASURE_KEY = `${LOOKUPS_PREFIX}last-erasure.json`;
export const LOOKUP_RETENTION_MS = 7 * DAY_MS;

const FILE = /\/(\d+)-(\d+)-(\d+)-[\w-]+\.jsonl\.gz$/;
const TRANSFERS = { concurrency: 16 };

/** From `since`, and up to but not including `until`. */
export interface Period {
  readonly since: number;
  readonly until: number;
}

interface LogFile {
  readonly key: string;
  readonly first: number;
  readonly last: number;
  readonly rows: number;
}

const hourOf = (time: number): string => new Date(time).toISOString().slice(0, 13);

const encode = (lookups: readonly LoggedLookup[]): Promise<Uint8Array> =>
  promisify(gzip)(lookups.map((lookup) => `${JSON.stringify(lookup)}\n`).join(''), { level: 1 });

/** The erased key is not kept, so every lookup that was on its way to the log then is left out of the sample. */
async function sinceLastErasure(objects: ObjectStore, lookups: readonly LoggedLookup[]) {
  const stored = lookups.length > 0 && (await objects.get(LAST_ERASURE_KEY));
  if (!stored) return lookups;
  const { at } = decodeDocument<{ at: number }>(stored, LAST_ERASURE_KEY);
  return lookups.filter(({ started }) => started >= at);
}

/** Writing the same lookups under the same `name` again changes nothing. */
export async function writeLookups(objects: ObjectStore, sampled: readonly LoggedLookup[], name = uniqueToken()) {
  const lookups = await sinceLastErasure(objects, sampled);
  if (lookups.length === 0) return;
  const first = lookups.reduce((least, { at }) => Math.min(least, at), Infinity);
  const last = lookups.reduce((most, { at }) => Math.max(most, at), first);
  const key = `${LOOKUPS_PREFIX}${hourOf(last)}/${first}-${last}-${lookups.length}-${name}.jsonl.gz`;
  await objects.put(key, await encode(lookups));
  // An erasure that is not seen even now has yet to list the files, and will find this one.
  const kept = await sinceLastErasure(objects, lookups);
  if (kept.length < lookups.length) await objects.put(key, await encode(kept));
}

async function readFile(objects: ObjectStore, key: string): Promise<LoggedLookup[]> {
  const bytes = await objects.get(key);
  let lookups: LoggedLookup[];
  try {
    const lines = bytes ? (await promisify(gunzip)(bytes)).toString().split('\n').slice(0, -1) : [];
    lookups = lines.map((line) => JSON.parse(line) as LoggedLookup);
  } catch (cause) {
    throw new HeadwaterError('corrupt_data', `${key} is damaged. Delete it: it holds only logged lookups.`, { cause });
  }
  for (const { format } of lookups) checkFormat(`Lookup log ${key}`, format, LOOKUP_LOG_FORMAT);
  return lookups;
}

async function listFiles(objects: ObjectStore, isWanted: (hour: string) => boolean): Promise<LogFile[]> {
  const hours = (await objects.folders(LOOKUPS_PREFIX)).filter(isWanted);
  const listed = await mapAll(hours, (hour) => objects.list(`${LOOKUPS_PREFIX}${hour}/`), TRANSFERS);
  return listed.flat().flatMap(({ key }) => {
    const [, first, last, rows] = FILE.exec(key)?.map(Number) ?? [];
    return rows === undefined ? [] : { key, first: first!, last: last!, rows };
  });
}

export interface LookupSample {
  /** Oldest first. */
  readonly lookups: readonly LoggedLookup[];
  /** About how many more the period holds. */
  readonly skipped: number;
}

/** The period's lookups; or, if there are more than about `limit`, a sample that is spread evenly over it. */
export async function readLookups(
  objects: ObjectStore,
  { since, until }: Period,
  limit: number,
): Promise<LookupSample> {
  const listed = await listFiles(objects, (hour) => hour >= hourOf(since));
  const files = listed.filter(({ first, last }) => last >= since && first < until).sort((a, b) => b.last - a.last);
  const total = files.reduce((sum, { rows }) => sum + rows, 0);
  let seen = 0;
  let taken = 0;
  const chosen = files.filter(({ rows }) => {
    const isDue = total <= limit || taken * total <= seen * limit;
    seen += rows;
    if (isDue) taken += rows;
    return isDue;
  });
  const lookups = (await mapAll(chosen, ({ key }) => readFile(objects, key), TRANSFERS)).flat();
  return {
    lookups: lookups.filter(({ at }) => at >= since && at < until).sort((a, b) => a.at - b.at),
    skipped: total - taken,
  };
}

export async function expireLookups({ objects, clock }: Store): Promise<void> {
  const oldest = hourOf(confirmedNow(clock) - LOOKUP_RETENTION_MS);
  await objects.delete((await listFiles(objects, (hour) => hour < oldest)).map(({ key }) => key));
}

/** Takes out every lookup that `holds` picks, and returns how many that was. */
export async function eraseLookups(
  { objects, clock }: Store,
  holds: (lookup: LoggedLookup) => boolean,
): Promise<number> {
  await objects.put(LAST_ERASURE_KEY, encodeDocument({ at: clock.now() }));
  const erase = async ({ key }: LogFile): Promise<number> => {
    const lookups = await readFile(objects, key);
    const kept = lookups.filter((lookup) => !holds(lookup));
    if (kept.length === 0) await objects.delete([key]);
    else if (kept.length < lookups.length) await objects.put(key, await encode(kept));
    return lookups.length - kept.length;
  };
  const counts = await mapAll(await listFiles(objects, () => true), erase, TRANSFERS);
  return counts.reduce((sum, count) => sum + count, 0);
}
