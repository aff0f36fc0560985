/** Notices labels that will get empty features for a reason that is probably a mistake. */

import { show } from '../../../kernel/errors.js';
import { feedOf } from '../../../kernel/sources/index.js';
import { DAY_MS, formatDuration } from '../../../kernel/time.js';
import { reachMs } from '../../../kernel/windows/edge.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { type Coverage, coverageOf } from '../join/coverage.js';
import type { Work } from '../join/features-at.js';
import { type Labels, timeSql } from '../join/labels.js';
import type { Extent } from '../join/sweep-input.js';
import type { ViewTask } from '../join/tasks.js';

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

export function viewWarnings(rows: number, task: ViewTask, coverage: Coverage, [early, late]: Strays): string[] {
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
    warn(unmatched[lookup]!, () => `have a key (${on.join(', ')}) that matches nothing in ${name}.`);
  }
  return warnings;
}

/** Takes each view's coverage from the sweep, or else finds it. */
export async function historyWarnings(
  workspace: Workspace,
  labels: Labels,
  { extent, views }: Work,
  coverage: readonly Coverage[] = [],
): Promise<string[]> {
  const warnings: string[] = [];
  if (extent.rows === 0) return warnings;
  for (const [index, view] of views.entries()) {
    const covered = coverage[index] ?? (await coverageOf(workspace, view, extent.rows));
    const strays = await countStrays(workspace, labels, extent, view.task, covered);
    warnings.push(...viewWarnings(extent.rows, view.task, covered, strays));
  }
  return [...new Set(warnings)];
}
