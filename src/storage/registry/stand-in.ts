/** Lets a store move on from a release whose feature file no longer loads. */
import { getOwn } from '../../kernel/values.js';
import { type Definitions, viewFingerprint } from './definitions.js';
import type { Release } from './state.js';

/** The views that the definitions give another meaning than the release recorded, or that only one of the two has. */
export function differingViews({ views }: Pick<Release, 'views'>, definitions: Definitions): string[] {
  const planned = definitions.catalog.views;
  return [...new Set([...Object.keys(views), ...planned.keys()])].filter(
    (name) =>
      !planned.has(name) || getOwn(views, name)?.fingerprint !== viewFingerprint(definitions, planned.get(name)!),
  );
}

/** The part of the corrected definitions that the release's online state can serve. */
export function standIn(release: Release, corrected: Definitions): Definitions {
  const differing = new Set(differingViews(release, corrected));
  const { sources, views, sets } = corrected.catalog;
  const catalog = {
    sources,
    views: new Map([...views].filter(([name]) => !differing.has(name))),
    sets: new Map([...sets].filter(([, { lookups }]) => lookups.every(({ view }) => !differing.has(view.name)))),
  };
  return { ...corrected, catalog };
}
