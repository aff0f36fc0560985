/** Notices labels that will get empty features for a reason that is probably a mistake. */

import { show } from '../../../kernel/errors.js';
import type { SetPlan } from '../../../kernel/plan.js';
import { feedOf } from '../../../kernel/sources/index.js';
import { DAY_MS, formatDuration } from '../../../kernel/time.js';
import { reachMs } from '../../../kernel/windows/edge.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { historyBounds } from '../../../storage/history/index/files.js';
import { reachOf } from '../../../storage/history/needs.js';
import type { Store } from '../../../storage/store.js';
import { type Coverage, coverageByIndex, coverageOf } from '../join/coverage.js';
import type { Work } from '../join/features-at.js';
import { type Labels, timeSql } from '../join/labels.js';
import type { Extent } from '../join/sweep-input.js';
import type { ViewTask } from '../join/tasks.js';
import { countExpired, expiryWarnings } from './expired.js';

/** With fewer labels than this, it is no surprise that all their keys were quiet. */
const MANY_LABELS = 10;

const iso = (time: number): string => new Date(time).toISOString();

const share = (count: number, rows: number): string =>
  `${count.toLocaleString('en')} of ${rows.toLocaleString('en')} labels`;

/** How long after a view's last record a label looks stranded. A table's rows are meant to last. */
function patienceMs({ view, features }: ViewTask): number {
  if (feedOf(view).isTable) return view.ttlMs ?? Infinity;
  return Math.min(DAY_MS, Math.max(...features.map(({ edges }) => reachMs(edges))));
}

/** How many labels fall before a view's history, and how many long after it. */
export type Strays = readonly [early: number, late: number];

/** `extent` is of these labels, or of a set that they are part of. */
export async function countStrays(
  workspace: Workspace,
  labels: Labels,
  extent: Extent,
  task: ViewTask,
  { first, last }: Coverage,
): Promise<Strays> {
  if (first > last) return [0, 0];
  const timed = (test: string) => workspace.count(`${labels.relation} WHERE ${timeSql(labels)} ${test}`);
  const stale = last + patienceMs(task);
  return [extent.first < first ? await timed(`< ${first}`) : 0, extent.last > stale ? await timed(`> ${stale}`) : 0];
}

/**
 * The times within which unmatched keys are worth a warning, in words. A key with no record in reach may only have been
 * quiet, unless the reach goes back to the start of history, or every label is so.
 */
function periodToWarnOf(extent: Extent, task: ViewTask, { eventTime }: Coverage, isEveryLabel: boolean) {
  if (!eventTime) return '';
  const { from, to } = reachOf(task, extent);
  if (from <= eventTime.least) return to > eventTime.greatest ? '' : ` before ${iso(to)}`;
  return isEveryLabel ? ` from ${iso(from)} to ${iso(to)}, which is as far as their windows reach` : undefined;
}

export function viewWarnings(extent: Extent, task: ViewTask, coverage: Coverage, [early, late]: Strays): string[] {
  const { rows } = extent;
  const name = show(task.view.name);
  const { first, last, unmatched } = coverage;
  if (first > last) {
    return [`${name} has no history, so its features are empty. Import or send to ${show(task.view.source.name)}.`];
  }

  const warnings: string[] = [];
  const warn = (count: number, problem: () => string) => {
    if (count > 0) warnings.push(`${share(count, rows)} ${problem()}`);
  };
  warn(early, () => `fall before the history of ${name}, which starts at ${iso(first)}.`);
  warn(late, () => {
    return `fall more than ${formatDuration(patienceMs(task))} after the history of ${name}, which ends at ${iso(last)}.`;
  });
  for (const [lookup, { on }] of task.lookups.entries()) {
    const count = unmatched[lookup]!;
    const period = periodToWarnOf(extent, task, coverage, rows >= MANY_LABELS && count === rows && early + late < rows);
    if (period !== undefined)
      warn(count, () => `have a key (${on.join(', ')}) that matches nothing in ${name}${period}.`);
  }
  return warnings;
}

/** Takes each view's coverage from the sweep, or else finds it. */
export async function historyWarnings(
  workspace: Workspace,
  store: Store,
  { set, labels }: { readonly set: SetPlan; readonly labels: Labels },
  { extent, views }: Work,
  coverage: readonly Coverage[] = [],
): Promise<string[]> {
  const warnings: string[] = [];
  if (extent.rows === 0) return warnings;
  for (const [index, view] of views.entries()) {
    const read = coverage[index] ?? (await coverageOf(workspace, view, extent.rows));
    const bounds = await historyBounds(store.objects, view.task.view.source.name);
    const isWhole = (await workspace.count(view.history.scanned)) >= bounds.records;
    // Where the reach goes back to the start of history, the wording is the same as a job's, which never reads past it.
    const eventTime = view.reach.from <= (bounds.eventTime?.least ?? -Infinity) ? bounds.eventTime : undefined;
    const covered = isWhole ? { ...read, eventTime } : coverageByIndex(bounds, read.unmatched);
    const strays = await countStrays(workspace, labels, extent, view.task, covered);
    warnings.push(...viewWarnings(extent, view.task, covered, strays));
  }
  const expired = await countExpired(workspace, store.objects, set, labels, extent.first);
  return [...new Set(warnings), ...expiryWarnings(expired, extent.rows)];
}
