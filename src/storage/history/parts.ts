/** Plans a read of history as parts, which any machine can read later. */
import type { RowGroup } from 'hyparquet';
import { SYSTEM } from '../../kernel/layout.js';
import { getOwn } from '../../kernel/values.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import type { HistoryFilter } from './filter.js';
import { bytesOf, readFooter, statisticsOf } from './footer.js';
import { findFiles } from './index/files.js';
import { commitKey } from './keys.js';
import type { Commits, Frontier } from './listing.js';
import { mayHold, type OpenRange, openRange, type Selection } from './selection.js';

/** Plain JSON. It names records by their commits and values, so it can be read even once its file has been replaced. */
export interface HistoryPart extends Commits, Selection {
  /** The whole file's, and its header's token. */
  readonly size: number;
  readonly token: string;
  /** Estimates, for sharing out work. The bytes are as stored, with every column. */
  readonly rows: number;
  readonly bytes: number;
}

export interface PartOptions extends HistoryFilter {
  /** A larger file is cut into parts of about this size, as far as its row groups allow. */
  readonly partBytes?: number;
}

const PART_BYTES = 64 * 1024 * 1024;

const total = (groups: readonly RowGroup[], measure: (group: RowGroup) => number): number =>
  groups.reduce((sum, group) => sum + measure(group), 0);

interface Share {
  readonly range: OpenRange;
  /** The row groups that start in the range, and the bytes of all that reach into it. */
  readonly groups: readonly RowGroup[];
  readonly fetched: number;
}

/** Ranges of the column that cover every value once. */
function sharesBy(column: string, groups: readonly RowGroup[], partBytes: number): Share[] {
  const spans = groups
    .map((group) => {
      const [least, greatest] = statisticsOf(group, column)?.[0] ?? [-Infinity, Infinity];
      return { group, least, greatest, bytes: bytesOf(group) };
    })
    .sort((a, b) => (a.least === b.least ? 0 : a.least - b.least));
  const runs: (typeof spans)[] = [];
  let bytes = 0;
  for (const span of spans) {
    const run = runs.at(-1);
    const fits = run && (bytes + span.bytes <= partBytes || span.least === run.at(-1)!.least);
    if (fits) run.push(span);
    else runs.push([span]);
    bytes = (fits ? bytes : 0) + span.bytes;
  }
  return runs.map((run, index) => {
    const [from, to] = [index === 0 ? -Infinity : run[0]!.least, runs[index + 1]?.[0]?.least ?? Infinity];
    const reaching = spans.filter(({ least, greatest }) => least < to && greatest >= from);
    return {
      range: { ...(from > -Infinity && { from }), ...(to < Infinity && { to }) },
      groups: run.map(({ group }) => group),
      fetched: reaching.reduce((sum, span) => sum + span.bytes, 0),
    };
  });
}

const largest = (shares: readonly Share[]): number => shares.reduce((most, { fetched }) => Math.max(most, fetched), 0);

/** A file is in order of `seq`, or of event time and then `seq`. It is cut by whichever keeps its row groups apart. */
function cut(part: HistoryPart, groups: readonly RowGroup[], partBytes: number): HistoryPart[] {
  const partOf = (own: readonly RowGroup[], share: Selection['share']): HistoryPart => ({
    ...part,
    share,
    rows: total(own, (group) => Number(group.num_rows)),
    bytes: total(own, bytesOf),
  });
  const bySeq = sharesBy(SYSTEM.seq, groups, partBytes);
  const byTime = sharesBy(SYSTEM.eventTime, groups, partBytes).map(({ range, groups: own, fetched }) => ({
    eventTime: range,
    shares: sharesBy(SYSTEM.seq, own, partBytes),
    others: fetched - total(own, bytesOf),
  }));
  if (byTime.every(({ shares, others }) => largest(shares) + others < largest(bySeq))) {
    return byTime.flatMap(({ eventTime, shares }) =>
      shares.map((share) => partOf(share.groups, { eventTime, seq: share.range })),
    );
  }
  return bySeq.map((share) => partOf(share.groups, { seq: share.range }));
}

async function partsOfLarge(objects: ObjectStore, source: string, part: HistoryPart, partBytes: number) {
  const footer = await readFooter(objects, commitKey(source, part.log, part.first, part.last));
  if (footer?.header.token !== part.token) return [part];
  const groups = footer.metadata.row_groups.filter((group) => mayHold(group, part));
  return groups.length === 0 ? [] : cut(part, groups, partBytes);
}

/** No record is in two parts. The frontier covers all of history, and not only what matched. */
export async function findParts(
  objects: ObjectStore,
  source: string,
  { frontier: limit, after = {}, log, eventTime, knownTime, partBytes = PART_BYTES }: PartOptions = {},
): Promise<{ parts: HistoryPart[]; frontier: Frontier }> {
  const { files, frontier } = await findFiles(objects, source, { frontier: limit, after, log, eventTime, knownTime });
  const times = {
    ...(eventTime && { eventTime: openRange(eventTime) }),
    ...(knownTime && { knownTime: openRange(knownTime) }),
  };
  const whole = files
    .map(({ log, first, last, from, size, token, rows }) => ({
      ...{ log, first, last, size, token, rows, bytes: size, ...times },
      from: Math.max(from, (getOwn(after, log) ?? -1) + 1),
      through: Math.min(last, getOwn(frontier, log)!),
    }))
    .filter(({ from, through, rows }) => from <= through && rows > 0);
  const plan = async (part: HistoryPart) =>
    part.size > partBytes ? partsOfLarge(objects, source, part, partBytes) : [part];
  return { parts: (await mapAll(whole, plan, { concurrency: 16 })).flat(), frontier };
}
