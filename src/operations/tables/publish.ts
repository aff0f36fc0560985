/** Puts a triggered or snapshot table's waiting rows online. */

import { HeadwaterError, show, suggest } from '../../kernel/errors.js';
import { SYSTEM } from '../../kernel/layout.js';
import type { Catalog, ViewPlan } from '../../kernel/plan.js';
import { getOwn } from '../../kernel/values.js';
import { isInFuture } from '../../storage/clock.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import { currentFrontier } from '../../storage/history/index/files.js';
import { needsPublish } from '../../storage/history/publishes.js';
import { scanHistory } from '../../storage/history/scan.js';
import { releasesOf, servingRelease } from '../../storage/registry/registry.js';
import type { RegistryState } from '../../storage/registry/state.js';
import { updateRegistry } from '../../storage/registry/update.js';
import type { Progress, Store } from '../../storage/store.js';
import { finishChanges } from '../finish-changes.js';
import { withFreshGenerations } from '../releases/generations.js';
import type { Delegate } from '../releases/next-release.js';
import { withPublish } from '../releases/publications.js';
import { dropFailure, failedDrops, importDrops } from './drops.js';

export interface PublishSummary {
  readonly table: string;
  /** How many were waiting. */
  readonly rows: number;
  /** Null when none was, so that nothing changed. */
  readonly at: string | null;
}

export function findPublishedTable({ views }: Catalog, name: string): ViewPlan {
  const view = views.get(name);
  if (view && needsPublish(view)) return view;
  if (view) {
    const remedy = `Only a table with publish: 'triggered' or 'snapshot' waits for that.`;
    throw new HeadwaterError('invalid_input', `${show(name)} is ${view.publish}, so it cannot be published. ${remedy}`);
  }
  const tables = [...views.values()].filter(needsPublish).map((table) => table.name);
  throw new HeadwaterError('not_found', `There is no table ${show(name)} to publish. ${suggest(name, tables)}`);
}

/** How many rows no publish covers yet. */
export function waitingRows(store: Store, { published }: RegistryState, table: string): Promise<number> {
  const { epoch = 0, reached = {} } = getOwn(published, table) ?? {};
  return withWorkspace(store.scratch, async (workspace) => {
    const { relation } = await scanHistory(workspace, store.objects, table, [], { after: reached });
    return workspace.count(`${relation} WHERE ${SYSTEM.epoch} >= ${epoch}`);
  });
}

/** With nothing waiting it changes nothing, so a schedule never empties a snapshot table. */
export async function publish(
  store: Store,
  table: string,
  { progress, delegate }: { progress?: Progress; delegate?: Delegate } = {},
): Promise<PublishSummary> {
  const snapshot = await store.registry.refresh();
  const view = findPublishedTable((releasesOf(snapshot)[0] ?? servingRelease(snapshot)).loaded.catalog, table);
  await importDrops(store, table, 0);
  // Without one of its files, a snapshot would lose that file's keys.
  const failed = view.publish === 'snapshot' ? await failedDrops(store.objects, table) : [];
  if (failed.length > 0) throw dropFailure(failed);
  const rows = await waitingRows(store, snapshot, table);
  const reached = await currentFrontier(store.objects, table);
  const seen = getOwn(snapshot.published, table);
  // The last publish was made while a clock was ahead. This one brings it forward, so the table is filled again.
  const isAhead = isInFuture(seen?.at ?? 0, store.clock.now());
  const hasWork = rows > 0 || (isAhead && view.publish === 'triggered');
  const { published } = await updateRegistry(store, (state) => {
    // Of two publishes that saw the same rows waiting, the second would be an empty snapshot.
    if (!hasWork || getOwn(state.published, table)?.epoch !== seen?.epoch) return null;
    // The next millisecond, because a lookup may already have been answered in this one.
    const begun = withPublish(state, table, Math.max(state.changedAt, isAhead ? 0 : (seen?.at ?? 0)) + 1, reached);
    return view.publish === 'snapshot' || isAhead
      ? withFreshGenerations(store, begun, ({ name }) => name === table)
      : begun;
  });
  await store.clock.sleep(2);
  await finishChanges(store, progress, delegate);
  return { table, rows, at: hasWork ? new Date(getOwn(published, table)!.at).toISOString() : null };
}
