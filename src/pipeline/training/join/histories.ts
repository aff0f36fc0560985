import type { SetPlan } from '../../../kernel/plan.js';
import { getOwn } from '../../../kernel/values.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import type { Frontier } from '../../../storage/history/listing.js';
import { LAST_PUBLISH, listPublishes, needsPublish, publishedRelation } from '../../../storage/history/publishes.js';
import { scanHistory } from '../../../storage/history/scan.js';
import type { Definitions } from '../../../storage/registry/definitions.js';
import type { Progress, Store } from '../../../storage/store.js';
import { asServed } from '../../ingest/log/apply-times.js';

/** By source. */
export type Frontiers = Readonly<Record<string, Frontier>>;

/** By source. */
export type Histories = ReadonlyMap<string, { readonly relation: string; readonly frontier: Frontier }>;

export interface HistoryRequest {
  readonly definitions: Definitions;
  readonly set: SetPlan;
  /** Reads no further than this. A source that it leaves out is read to its end. */
  readonly frontiers?: Frontiers;
  /** Takes a live record to be known from when the store applied it. */
  readonly asServed?: boolean;
  readonly progress?: Progress;
}

/** Stages the history of each source that a set reads, once. */
export async function openHistories(workspace: Workspace, store: Store, request: HistoryRequest): Promise<Histories> {
  const histories = new Map<string, { relation: string; frontier: Frontier }>();
  for (const source of new Set(request.set.lookups.map(({ view }) => view.source))) {
    request.progress?.(`Reading the history of ${source.name}`);
    const frontier = request.frontiers && getOwn(request.frontiers, source.name);
    const layout = request.definitions.layouts.get(source.name)!;
    const isPublished = request.set.lookups.some(({ view }) => view.source === source && needsPublish(view));
    // Before history is read: a publish is listed only once all its commits are there.
    const publishes = isPublished && (await listPublishes(store.objects, source.name, frontier?.[LAST_PUBLISH]));
    const scan = await scanHistory(workspace, store.objects, source.name, layout, { frontier });
    const relation = request.asServed ? await asServed(workspace, store, source.name, scan.relation) : scan.relation;
    histories.set(
      source.name,
      publishes
        ? {
            relation: await publishedRelation(workspace, relation, publishes),
            frontier: { ...scan.frontier, [LAST_PUBLISH]: publishes.at(-1)?.epoch ?? 0 },
          }
        : { relation, frontier: scan.frontier },
    );
  }
  return histories;
}
