import type { FeaturePlan, SetPlan, ViewPlan } from '../../kernel/plan.js';
import { reachMs } from '../../kernel/windows/edge.js';
import { storedFeaturesOf } from '../../pipeline/training/join/tasks.js';

/** The set without the features of these views that reach furthest back, and without what may be derived from them. */
export function withoutLongestWindows(set: SetPlan, views: readonly ViewPlan[]): SetPlan {
  const concerned = set.lookups.filter(({ view }) => views.includes(view));
  const reachOf = ({ edges }: FeaturePlan) => reachMs(edges);
  const longest = Math.max(...concerned.flatMap(storedFeaturesOf).map(reachOf));
  const lookups = set.lookups.map((lookup) => {
    if (!concerned.includes(lookup) || storedFeaturesOf(lookup).every((each) => reachOf(each) < longest)) return lookup;
    const { features } = lookup.view;
    const outputs = lookup.outputs.filter(
      ({ index }) => index < features.length && reachOf(features[index]!) < longest,
    );
    return { ...lookup, outputs };
  });
  const outputs = lookups.flatMap((lookup) => lookup.outputs).map(({ name, type }) => ({ name, type }));
  return { ...set, lookups, derived: [], outputs };
}
