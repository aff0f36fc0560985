/** Turns stored features into a set's answer: overrides first, then each view's `derived`, then the set's. */

import { HeadwaterError, messageOf, show } from './errors.js';
import { resultOf } from './function-result.js';
import type { DerivedFeature, LookupPlan, SetPlan, UserRow } from './plan.js';
import { utcDate } from './utc-date.js';
import { setOwn, toArgument, type Value } from './values.js';

/** What the caller supplied in one row. */
export interface Supplied {
  /** One for each of the set's `request` columns. */
  readonly request: readonly Value[];
  /** One for each of the set's `outputs`; `undefined` where the caller gave none. */
  readonly overrides: readonly (Value | undefined)[];
}

function evaluate(feature: DerivedFeature, seen: UserRow, at: number): Value {
  try {
    return resultOf(feature.value(seen, { at: utcDate(at) }), feature.type);
  } catch (error) {
    const message = `Derived feature ${show(feature.name)} failed on ${show(seen)}: ${messageOf(error)}`;
    throw new HeadwaterError('function_failed', message, { cause: error });
  }
}

/** Whether any of the lookup's outputs is derived, and so needs all of the view's stored features. */
export function needsDerived({ view, outputs }: LookupPlan): boolean {
  return outputs.some(({ index }) => index >= view.features.length);
}

function finishLookup(
  lookup: LookupPlan,
  stored: readonly Value[],
  overrides: Supplied['overrides'],
  at: number,
  row: Value[],
): void {
  const { view, outputs } = lookup;
  const values: (Value | undefined)[] = stored.slice();
  outputs.forEach(({ index }, position) => {
    const override = overrides[row.length + position];
    if (override !== undefined) values[index] = override;
  });
  if (needsDerived(lookup)) {
    const seen: UserRow = {};
    view.features.forEach(({ name, type }, index) => {
      setOwn(seen, name, toArgument(values[index] as Value, type));
    });
    view.derived.forEach((feature, position) => {
      const index = view.features.length + position;
      if (values[index] === undefined) values[index] = evaluate(feature, seen, at);
      setOwn(seen, feature.name, toArgument(values[index], feature.type));
    });
  }
  for (const { index } of outputs) row.push(values[index] as Value);
}

/** `stored` holds, for each lookup, the values of its view's `features`. The result follows `set.outputs`. */
export function finishRow(
  set: SetPlan,
  stored: readonly (readonly Value[])[],
  supplied: Supplied,
  at: number,
): Value[] {
  const row: Value[] = [];
  set.lookups.forEach((lookup, index) => {
    finishLookup(lookup, stored[index]!, supplied.overrides, at, row);
  });
  if (set.derived.length === 0) return row;

  const seen: UserRow = {};
  row.forEach((value, index) => {
    setOwn(seen, set.outputs[index]!.name, toArgument(value, set.outputs[index]!.type));
  });
  set.request.forEach(({ name, type }, index) => {
    setOwn(seen, name, toArgument(supplied.request[index] ?? null, type));
  });
  for (const feature of set.derived) {
    const override = supplied.overrides[row.length];
    const value = override === undefined ? evaluate(feature, seen, at) : override;
    row.push(value);
    setOwn(seen, feature.name, toArgument(value, feature.type));
  }
  return row;
}
