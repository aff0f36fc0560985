/** Deletes events that are past their source's retention. No window reaches them, so no lookup changes. */

import { SYSTEM } from '../../kernel/layout.js';
import { readCursor } from '../../pipeline/ingest/log/cursor.js';
import { confirmedNow } from '../../storage/clock.js';
import { literal } from '../../storage/duckdb/text.js';
import { orDamage } from '../../storage/history/damage.js';
import { describeFile } from '../../storage/history/index/describe.js';
import { findFiles } from '../../storage/history/index/files.js';
import { updateIndex } from '../../storage/history/index/update.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { type Commits, type LiveFile, listFrom } from '../../storage/history/listing.js';
import { type Expiry, foldExpiries, listRevisions, recordRevision } from '../../storage/history/revisions.js';
import { deleteCovered, emptyFiles, type Rewrite, takeOver, withRewrite } from '../../storage/history/rewrite.js';
import { batchesOf, MERGE_SIZES, runsOf } from '../../storage/history/runs.js';
import { relationOf } from '../../storage/history/scan.js';
import { SETTLING_MS } from '../../storage/online/writer.js';
import { releasesOf } from '../../storage/registry/registry.js';
import { updateRegistry } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import { Deadline } from '../../storage/support/deadline.js';
import { mapAll } from '../../storage/support/map-all.js';
import { tryAll } from '../../storage/support/try-all.js';
import { LOGS_AT_ONCE, rewriteTurns, type Turns } from './turns.js';

interface Job {
  readonly store: Store;
  readonly source: string;
  readonly before: number;
  readonly deadline: Deadline;
  readonly turns: Turns;
  /** Puts the expiry on record. Awaited before any event goes. */
  readonly announce: () => Promise<unknown>;
  /** By log: the first commit that lost an event. */
  readonly touched: Map<string, number>;
  removed: number;
}

function noteRemoved(job: Job, log: string, commit: number, events: number): void {
  if (events > 0) job.touched.set(log, Math.min(commit, job.touched.get(log) ?? commit));
  job.removed += events;
}

const mustStop = (job: Job): boolean => job.removed > 0 && job.deadline.shouldStop();

/** Takes in the few commits between two files, which are usually empty ones. */
const BRIDGED_COMMITS = 4;

/** Joins neighbours, up to as many as one merge takes. */
function spansOf(files: readonly Commits[]): Commits[] {
  const spans: (Commits & { files: number })[] = [];
  for (const { log, first, last } of files) {
    const span = spans.at(-1);
    const joins = span && first <= span.last + 1 + BRIDGED_COMMITS && span.files < MERGE_SIZES.files;
    if (joins) spans[spans.length - 1] = { ...span, last, files: span.files + 1 };
    else spans.push({ log, first, last, files: 1 });
  }
  return spans;
}

/** The span's files, after the one before them: if that is empty, it takes in those that are emptied now. */
async function listSpan({ store: { objects }, source }: Job, { log, first, last }: Commits): Promise<LiveFile[]> {
  const [opening] = first === 0 || log === IMPORT_LOG ? [] : await listFrom(objects, source, log, 0, 0);
  if (!opening) return listFrom(objects, source, log, first, last);
  if (opening.last === first - 1) return [opening, ...(await listFrom(objects, source, log, first, last))];
  return listFrom(objects, source, log, first - 1, last);
}

async function trim(job: Job, { workspace, files, replace }: Rewrite, isApart: (file: LiveFile) => boolean) {
  const keep = `${SYSTEM.eventTime} >= ${literal(job.before, 'timestamp')}`;
  for (const run of runsOf(files, (file) => isApart(file) || file.size > MERGE_SIZES.smallBytes)) {
    const relation = await relationOf(workspace, run, []);
    const [expired] = await workspace.rows(`SELECT count(*), min(${SYSTEM.commit}) FROM ${relation} WHERE NOT ${keep}`);
    const [events, commit] = expired as [number, number];
    await job.announce();
    if (await replace(run, { keep })) noteRemoved(job, run[0]!.log, commit, events);
    else job.deadline.leaveUnfinished();
  }
  return true;
}

async function expireSpan(job: Job, span: Commits, applied: number): Promise<void> {
  const { store, source, before, deadline } = job;
  // An unfinished commit is applied from its file. The last finished one keeps its key, as in a compaction.
  const listed = (await listSpan(job, span)).filter(({ last }) => last <= applied);
  const isApart = ({ log, last }: LiveFile): boolean => log === IMPORT_LOG || last === applied;
  const described = await mapAll(listed, (file) => describeFile(store.objects, file, 'quick'), { concurrency: 32 });
  if (described.includes(undefined)) return deadline.leaveUnfinished();

  const expired: (LiveFile & { rows: number })[][] = [];
  const partly: LiveFile[] = [];
  const spared: LiveFile[] = [];
  for (const [index, file] of listed.entries()) {
    const { rows, eventTimes } = described[index]!;
    const previous = expired.at(-1)?.at(-1);
    if (eventTimes.some(([, greatest]) => greatest >= before))
      (eventTimes[0]![0] < before ? partly : spared).push(file);
    else if (previous?.last === file.from - 1 && !isApart(file)) expired.at(-1)!.push({ ...file, rows });
    else expired.push([{ ...file, rows }]);
  }
  // The index sent us to these, so a run that died may have rewritten them and not told it.
  const wasFound = (file: LiveFile): boolean => file.last >= span.first;
  for (const file of spared.filter(wasFound)) await takeOver(store.objects, source, file);
  for (const run of expired) {
    const events = run.reduce((sum, { rows }) => sum + rows, 0);
    if (run.length === 1 && events === 0) {
      if (wasFound(run[0]!)) await takeOver(store.objects, source, run[0]!);
      continue;
    }
    if (mustStop(job)) return;
    if (events > 0) await job.announce();
    const { from } = run.find(({ rows }) => rows > 0) ?? run[0]!;
    if (await emptyFiles(store.objects, source, run)) noteRemoved(job, span.log, from, events);
    else deadline.leaveUnfinished();
  }
  for (const batch of batchesOf(partly)) {
    if (mustStop(job)) return;
    const rewrite = () => withRewrite(store, source, batch, (opened) => trim(job, opened, isApart));
    if (!(await job.turns(batch, rewrite))) deadline.leaveUnfinished();
  }
}

const nextEpoch = async (store: Store): Promise<number> => (await updateRegistry(store, (state) => state)).epoch;

/** Longer than any scheduled run lives. */
const DEAD_MS = 3_600_000;

/** A run that died can leave expired events in files that a rewritten one covers, where the index never looks. */
async function finishDeadRuns(store: Store, source: string): Promise<void> {
  const unsettled = (await listRevisions(store.objects, source, 'expiry')).filter(({ settledAt }) => !settledAt);
  if (unsettled.length > 0) await deleteCovered(store.objects, source);
  for (const expiry of unsettled.filter(({ at }) => store.clock.now() - at > DEAD_MS))
    await recordRevision(store.objects, { ...expiry, settledAt: await nextEpoch(store) });
}

/** Returns how many events went. The index says what is left to do, so a run that stops early records nothing more. */
export async function expireEvents(store: Store, source: string, deadline = Deadline.never()): Promise<number> {
  const { objects, clock } = store;
  // While a release is being filled, the longer retention holds.
  const plans = releasesOf(await store.registry.refresh()).flatMap(
    ({ loaded }) => loaded.catalog.sources.get(source) ?? [],
  );
  const before =
    confirmedNow(clock) - SETTLING_MS - Math.max(...plans.map(({ retentionMs }) => retentionMs ?? Infinity));
  if (!Number.isFinite(before) || (await orDamage(updateIndex(store, source, deadline))) === false) return 0;
  const { files } = await findFiles(objects, source, {
    eventTime: { from: -Infinity, to: before },
    skipsDamaged: true,
  });
  const logs = new Map<string, Commits[]>(files.map(({ log }) => [log, []]));
  for (const file of files) logs.get(file.log)!.push(file);

  let announced: Promise<Expiry> | undefined;
  async function announce(): Promise<Expiry> {
    const touched = Object.fromEntries([...logs].map(([log, found]) => [log, found[0]!.first]));
    const expiry: Expiry = { kind: 'expiry', source, epoch: await nextEpoch(store), at: clock.now(), before, touched };
    await recordRevision(objects, expiry);
    return expiry;
  }
  const shared = { store, source, before, deadline, turns: rewriteTurns() };
  const job: Job = { ...shared, announce: () => (announced ??= announce()), touched: new Map(), removed: 0 };
  const expireLog = async ([log, found]: [string, Commits[]]): Promise<void> => {
    if (mustStop(job)) return;
    const applied = (await readCursor(store, source, log))?.commit ?? -1;
    for (const span of spansOf(found)) if (!mustStop(job)) await expireSpan(job, span, applied);
  };
  const outcomes = await tryAll([...logs], (log) => orDamage(expireLog(log)), LOGS_AT_ONCE);
  if (announced) {
    const outcome = { touched: Object.fromEntries(job.touched), removed: job.removed };
    await recordRevision(objects, { ...(await announced), ...outcome, settledAt: await nextEpoch(store) });
  }
  await finishDeadRuns(store, source);
  await foldExpiries(objects, source);
  if (files.length > 0) await updateIndex(store, source, deadline);
  const damage = outcomes.find((outcome) => outcome !== undefined);
  if (damage) throw damage;
  return job.removed;
}
