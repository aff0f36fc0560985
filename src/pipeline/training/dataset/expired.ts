/** Notices windows that reach what retention has deleted, whose values may not be those that lookups gave. */

import { needsDerived } from '../../../kernel/derive.js';
import { show } from '../../../kernel/errors.js';
import type { FeaturePlan, SetPlan } from '../../../kernel/plan.js';
import { MAX_TIME } from '../../../kernel/time.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { expiredBefore } from '../../../storage/history/revisions.js';
import type { ObjectStore } from '../../../storage/ports.js';
import { type Labels, timeSql } from '../join/labels.js';
import { tasksOf, type ViewTask } from '../join/tasks.js';

/** One view's windows that reach deleted events. */
export interface Expired {
  readonly view: string;
  readonly source: string;
  /** Events from before this time went. */
  readonly before: number;
  readonly features: readonly string[];
  /** Whether the set has derived features that can read those. */
  readonly hasDerived: boolean;
  /** From this query time on, no window reaches them. */
  readonly wholeFrom: number;
}

export type ExpiredLabels = Expired & { readonly labels: number };

async function expiredIn(objects: ObjectStore, set: SetPlan, task: ViewTask, first: number): Promise<Expired[]> {
  const { name: view, source } = task.view;
  const before = await expiredBefore(objects, source.name);
  if (before === undefined) return [];
  const wholeFrom = ({ edges }: FeaturePlan): number => edges.start?.passesAt(before - 1) ?? MAX_TIME + 1;
  const reaching = task.features.filter((feature) => first < wholeFrom(feature));
  if (reaching.length === 0) return [];
  const features = reaching.map(({ name }) => name);
  const hasDerived = set.derived.length > 0 || task.lookups.some(needsDerived);
  return [{ view, source: source.name, before, features, hasDerived, wholeFrom: Math.max(...reaching.map(wholeFrom)) }];
}

/** For query times from `first` on. Ask after reading history, as an expiry is on record before any event goes. */
export async function findExpired(objects: ObjectStore, set: SetPlan, first: number): Promise<Expired[]> {
  return (await Promise.all(tasksOf(set).map((task) => expiredIn(objects, set, task, first)))).flat();
}

/** `subject` is what has the windows, as in "The values". */
export function describeExpired(subject: string, { view, source, before, features, hasDerived }: Expired): string {
  const deleted = `events of ${show(source)} that its retention deleted, from before ${new Date(before).toISOString()}`;
  const affected = `${features.join(', ')} of ${show(view)}${hasDerived ? ', and what is derived from that,' : ''}`;
  return `${subject} have windows that reach ${deleted}. So ${affected} may differ from what lookups gave.`;
}

/** `first` is the earliest time of these labels, or of a set that they are part of. */
export async function countExpired(
  workspace: Workspace,
  objects: ObjectStore,
  set: SetPlan,
  labels: Labels,
  first: number,
): Promise<ExpiredLabels[]> {
  const counted: ExpiredLabels[] = [];
  for (const expired of await findExpired(objects, set, first)) {
    const count = await workspace.count(`${labels.relation} WHERE ${timeSql(labels)} < ${expired.wholeFrom}`);
    counted.push({ ...expired, labels: count });
  }
  return counted;
}

/** Adds up the counts of all the parts of `rows` labels. */
export function expiryWarnings(counted: readonly ExpiredLabels[], rows: number): string[] {
  return [...new Set(counted.map(({ view }) => view))].flatMap((name) => {
    const own = counted.filter(({ view }) => view === name).sort((a, b) => b.before - a.before);
    const count = own.reduce((sum, { labels }) => sum + labels, 0);
    const share = `${count.toLocaleString('en')} of ${rows.toLocaleString('en')} labels`;
    return count > 0 ? [describeExpired(share, own[0]!)] : [];
  });
}

/** Rows that are made from history, for each active key, can themselves be missing. */
export async function gridWarnings(objects: ObjectStore, set: SetPlan, from: number): Promise<string[]> {
  const sources = new Set((await findExpired(objects, set, from)).map(({ source }) => source));
  return [...sources].map(
    (source) =>
      `The first times reach events of ${show(source)} that its retention deleted, so keys that were active then may have no row.`,
  );
}
