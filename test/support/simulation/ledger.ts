/**
 * Matches history with what was sent, and works out the order in which the store took records in.
 *
 * That order is the one in which S3 accepted commits. Values and arrival times come from the senders' side. History
 * is asked only about free choices (which copy of an id won, and when a record with no stream became known), and
 * each answer is checked to be one that the store could honestly have made.
 */
import { decodeCommit } from '../../../src/storage/history/commit-file.js';
import { parseCommitKey } from '../../../src/storage/history/keys.js';
import type { Received } from '../reference.js';
import { POISON } from './releases.js';
import type { Post, Script } from './script.js';
import type { StreamRecord } from './streams.js';
import { SKEW_MS, type World } from './world.js';

interface Sent {
  readonly label: string;
  readonly source: string;
  /** Undefined for text that is not JSON. */
  readonly record;
  readonly streamed?: StreamRecord & { hasArrivalTime: boolean };
  readonly post?: Post;
  times: { history: number; rejects: number };
}

export interface Taken extends Received {
  readonly source: string;
  /** The steps at which its commit was created, and by which it had certainly been applied. */
  readonly created: number;
  readonly applied: number;
}

const rowOf = (record) => record?.after ?? record;
const isUnusable = (record) => record === undefined || rowOf(record).n === 'many';
const isPoison = ({ source, record }: Sent) => source !== 'table' && rowOf(record)?.s === POISON;

/** The write handler passes a float like 1e16 on as its digits, in case the column is a string. */
function parsed(text: string) {
  try {
    return JSON.parse(text, (name, value) => (name === 'v' && value !== null ? Number(value) : value));
  } catch {
    return undefined;
  }
}

/** A Kafka partition gets a second log for records from before its first. They are the same records. */
const nameOf = (logAndPosition: string) => logAndPosition.replace(/\.\d+\//, '/');

const spelt = (text: string) => JSON.stringify(parsed(text));

/** A stream's records by log and position; the others by serial. */
function sentRecords({ streams, posts }: Script) {
  const sent = new Map<string, Sent>();
  const add = (source: string, name: string, rest) =>
    sent.set(`${source} ${name}`, { label: `${source} ${name}`, source, times: { history: 0, rejects: 0 }, ...rest });
  for (const { source, shards, transport } of streams) {
    for (const record of shards.flatMap(({ records }) => records).filter(({ text }) => text !== '')) {
      const streamed = { ...record, hasArrivalTime: transport.hasArrivalTimes };
      add(source, transport.nameOf(record), { record: parsed(record.text), streamed });
    }
  }
  for (const post of posts) {
    for (const record of post.records) add(post.source, `#${rowOf(record).serial}`, { record, post });
  }
  return sent;
}

/** Each commit as it was first created. One made again after a compaction is no part of history. */
async function commitsOf(world: World) {
  const { s3, invocations } = world;
  const commits = new Map();
  for (const { key, bytes, step, time, by } of s3.written) {
    const range = parseCommitKey(key);
    if (range && range.first < range.last) world.note('compacted file');
    if (!range || range.first < range.last || range.first === 0 || commits.has(key)) continue;
    const sweeps = invocations.filter(({ role, start }) => role === 'sweeper' && start.step > step);
    const applied = Math.min(...[by, ...sweeps].map(({ returned = Infinity }) => returned));
    commits.set(key, { ...(await decodeCommit(bytes, key)), created: step, time, by, applied });
  }
  return [...commits.values()];
}

/** When each record that had no stream was set aside, by the name that a redrive gives it. */
function directArrivals({ s3 }: World) {
  const files = s3.written.filter(({ key }) => key.startsWith('rejects/')).map(({ bytes }) => parsed(String(bytes)));
  return new Map(
    files.flatMap(({ log, records }) => records.map((each) => [`${log}/${each.position}`, each.arrivedAt])),
  );
}

function checkFates(sent: Iterable<Sent>, release: number, report: (problem: string) => void) {
  for (const each of sent) {
    const { label, record, post, times } = each;
    const isRefused = post?.answer?.rejected.some(({ index }) => post.records[index] === record);
    // A request that got no answer may or may not have been stored, and one that went to a stream is checked there.
    const isOwed = !post || isRefused || (post.answer && !post.isStreamed);
    const total = times.history + times.rejects;
    if (total > 1 || (isOwed && total === 0)) report(`${label} is kept ${JSON.stringify(times)} times`);
    if (isUnusable(record) && times.history > 0) report(`${label} is unusable, but is in history`);
    const mustCount = !isUnusable(record) && (!isPoison(each) || release === 1);
    if (mustCount && times.rejects > 0) report(`${label} is usable, but is still a reject`);
  }
}

/** Exactly one copy of an id wins, and not one that the store first saw after it had committed another. */
function withoutLosers(all, report: (problem: string) => void) {
  const copies = new Map();
  for (const each of all) {
    const id = each.source === 'events' ? each.record.id : null;
    if (id) copies.set(id, [...(copies.get(id) ?? []), each]);
  }
  const losers = new Set();
  for (const [id, group] of copies) {
    const [winner, ...others] = group.filter(({ status }) => status !== 'duplicate');
    if (!winner || others.length > 0) report(`id ${id} counts ${winner ? others.length + 1 : 0} times`);
    const { streamed, post } = winner?.sent ?? {};
    for (const copy of winner ? group.filter((each) => each !== winner) : []) {
      losers.add(copy);
      const other = copy.sent.streamed;
      const isAhead = streamed && other?.shard === streamed.shard && other.offset < streamed.offset;
      const wasFirst = copy.created < (streamed?.delivered ?? post.invocation.start.step);
      if (wasFirst || (isAhead && !other.failedAt && !isPoison(copy.sent))) report(`the wrong copy of id ${id} counts`);
    }
  }
  return all.filter((each) => !losers.has(each));
}

/** Reports whatever is lost, doubled or misplaced; and returns the records that count, in order. */
export async function audit(world: World, script: Script, hasIds: boolean): Promise<Taken[]> {
  const report = (problem: string) => world.problems.push(problem);
  const sent = sentRecords(script);
  const setAsideAt = directArrivals(world);
  const taken = [];
  for (const { header, records, created, time, by, applied } of await commitsOf(world)) {
    const { source, log, logNumber, columns } = header;
    for (const [index, { position, values, knownTime, status }] of records.entries()) {
      const name = nameOf(log === 'redrive' ? position : `${log}/${position}`);
      const serial = values[columns.findIndex((column) => column.name === 'serial')];
      const match = sent.get(`${source} ${name.startsWith('direct') ? `#${serial}` : name}`);
      if (!match) {
        report(`history holds ${source} ${name}, which was never sent`);
        continue;
      }
      match.times.history++;
      const arrival = match.streamed?.hasArrivalTime ? match.streamed.arrivedAt : undefined;
      // A row's version is known no earlier than the one before it, which the reference works out for itself.
      const isChosen = log === 'redrive' || arrival === undefined;
      const known = isChosen ? knownTime : arrival;
      const latest = time + (source === 'rows' ? SKEW_MS : by.skewMs) + 1;
      if (isChosen && (known < by.start.time || known > latest)) report(`${match.label} is known outside its commit`);
      const arrived = log === 'redrive' ? (arrival ?? setAsideAt.get(name)) : undefined;
      const place = logNumber * 1e6 + header.records - records.length + index;
      taken.push({ source, record: match.record, known, arrived, place, created, applied, status, sent: match });
      if (log === 'redrive') world.note('redriven record');
      if (match.streamed?.aggregate?.length > 1) world.note(`${log === 'redrive' ? 'redriven ' : ''}KPL record`);
      if (log.startsWith('kafka')) world.note('Kafka record');
    }
  }
  for (const each of script.waiting) {
    const name = each.log === 'direct' ? `#${rowOf(parsed(each.text)).serial}` : nameOf(`${each.log}/${each.position}`);
    const match = each.kind === 'record' && sent.get(`${each.source} ${name}`);
    if (
      match &&
      (match.streamed ? each.text === match.streamed.text : spelt(each.text) === JSON.stringify(match.record))
    )
      match.times.rejects++;
    else report(`this should not be waiting: ${JSON.stringify(each)}`);
  }
  checkFates(sent.values(), script.release, report);
  const streamed = new Set(
    script.streams.flatMap(({ shards }) => shards.flatMap(({ records }) => records.map(({ text }) => spelt(text)))),
  );
  for (const { records, answer } of script.posts.filter((post) => post.isStreamed && post.answer)) {
    const found = records.filter((record) => streamed.has(JSON.stringify(record)));
    if (found.length < answer.accepted) report('a record was accepted, but never reached its stream');
  }
  return hasIds ? withoutLosers(taken, report) : taken;
}
