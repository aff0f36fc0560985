import type { Layout } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import { getOwn } from '../../kernel/values.js';
import { releasesOf, type Snapshot } from '../registry/registry.js';
import { generationPrefix } from './keys.js';

export interface Target {
  readonly view: ViewPlan;
  readonly generation: number;
  readonly prefix: string;
  /** The source's layout, in the release that the view belongs to. */
  readonly layout: Layout;
}

/** The generations that a commit decided at `epoch` is applied to. Later ones get it from their backfill. */
export function targetsOf(snapshot: Snapshot, source: string, epoch: number): Target[] {
  const targets = new Map<string, Target>();
  for (const { loaded, views } of releasesOf(snapshot)) {
    for (const view of loaded.catalog.views.values()) {
      const { generation } = getOwn(views, view.name)!;
      const prefix = generationPrefix(view.name, generation);
      if (view.source.name !== source || view.publish !== 'continuous' || generation > epoch || targets.has(prefix))
        continue;
      targets.set(prefix, { view, generation, prefix, layout: loaded.layouts.get(source)! });
    }
  }
  return [...targets.values()];
}
