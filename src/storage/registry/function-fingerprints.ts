/**
 * Fingerprints `computed` functions, so that history is recomputed when one is edited. A function's text is not
 * enough: it may read a constant or call a helper, and the constant may have come from outside the file.
 */

import type { Catalog, DerivedFeature } from '../../kernel/plan.js';
import { layoutOf } from '../../kernel/sources/index.js';
import { getOwn } from '../../kernel/values.js';
import { digest } from '../support/digest.js';
import { Script, type Section } from './code/script.js';
import type { Bundle } from './definitions.js';

/** A value that came from outside as the file loaded, and the places in the script of the calls that asked for it. */
export interface PlacedInput {
  readonly value: unknown;
  readonly offsets: readonly number[];
}

const derivedKey = (owner: string, name: string): string => `${owner}:${name}`;

/** Gives a `derived` function's text, followed by all the text that it can reach, and by the inputs that it holds. */
export function derivedTexts({ code, captured = {} }: Bundle): (owner: string, feature: DerivedFeature) => string[] {
  let script: Script | undefined;
  return (owner, { name, value }) => {
    script ??= new Script(code);
    const held = getOwn(captured, derivedKey(owner, name));
    return [String(value), ...script.dependencies(String(value), 'derived', name), ...(held ? [held] : [])];
  };
}

export function fingerprintFunctions(
  code: string,
  { sources, views, sets }: Catalog,
  inputs: readonly PlacedInput[],
): Required<Pick<Bundle, 'computed' | 'captured'>> {
  let parsed: Script | undefined;
  const script = (): Script => (parsed ??= new Script(code));
  const inputsOf = ({ name, value }: Pick<DerivedFeature, 'name' | 'value'>, section: Section): unknown[] => {
    if (inputs.length === 0) return [];
    const isReached = script().reach(String(value), section, name);
    return inputs.filter(({ offsets }) => offsets.some(isReached)).map((input) => input.value);
  };
  const fingerprintsOf = (layout: ReturnType<typeof layoutOf>) => {
    const fingerprints = new Map<string, string>();
    for (const { name, type, compute } of layout) {
      if (!compute) continue;
      const { column, from } = compute;
      const upstream = from.flatMap(({ stored }) => fingerprints.get(stored) ?? []);
      const texts = script().dependencies(String(column.value), 'computed', column.name);
      fingerprints.set(name, digest([type, texts, upstream, ...inputsOf(column, 'computed')]));
    }
    return Object.fromEntries(fingerprints);
  };
  const captured = [...views.values(), ...sets.values()].flatMap(({ name, derived }) =>
    derived.flatMap((feature) => {
      const held = inputsOf(feature, 'derived');
      return held.length > 0 ? [[derivedKey(name, feature.name), digest(held)]] : [];
    }),
  );
  return {
    computed: Object.fromEntries([...sources].map(([name, source]) => [name, fingerprintsOf(layoutOf(source, {}))])),
    captured: Object.fromEntries(captured),
  };
}
