/**
 * Fingerprints `computed` functions, so that history is recomputed when one is edited. A function's text is not
 * enough: it may read a constant or call a helper.
 */

import type { Catalog, DerivedFeature } from '../../kernel/plan.js';
import { layoutOf } from '../../kernel/sources/index.js';
import { digest } from '../support/digest.js';
import { Script } from './code/script.js';
import type { Bundle } from './definitions.js';

/** Gives a `derived` function's text, followed by all the text that it can reach. */
export function derivedTexts(code: string): (feature: DerivedFeature) => string[] {
  let script: Script | undefined;
  return ({ name, value }) => {
    script ??= new Script(code);
    return [String(value), ...script.dependencies(String(value), 'derived', name)];
  };
}

export function fingerprintFunctions(code: string, catalog: Catalog): Bundle['computed'] {
  let script: Script | undefined;
  const fingerprintsOf = (layout: ReturnType<typeof layoutOf>) => {
    const fingerprints = new Map<string, string>();
    for (const { name, type, compute } of layout) {
      if (!compute) continue;
      script ??= new Script(code);
      const { column, from } = compute;
      const upstream = from.flatMap(({ stored }) => fingerprints.get(stored) ?? []);
      fingerprints.set(
        name,
        digest([type, script.dependencies(String(column.value), 'computed', column.name), upstream]),
      );
    }
    return Object.fromEntries(fingerprints);
  };
  return Object.fromEntries([...catalog.sources].map(([name, source]) => [name, fingerprintsOf(layoutOf(source, {}))]));
}
