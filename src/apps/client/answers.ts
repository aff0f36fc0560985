/** Gives an answer in JSON the types that its definition promises. */

import { HeadwaterError, show } from '../../kernel/errors.js';
import type { SetPlan } from '../../kernel/plan.js';
import { typeOf } from '../../kernel/types/index.js';
import { getOwn, setOwn } from '../../kernel/values.js';
import type { Answer } from '../../pipeline/lookup/lookup.js';
import { setPlanOf } from './plans.js';
import type { LookupResult, Readable, Row } from './types.js';

function checkServed({ name, outputs }: SetPlan, row: Row): void {
  const missing = outputs.find((output) => !Object.hasOwn(row, output.name));
  if (!missing) return;
  const remedy = 'Deploy or apply this feature file, and let its backfill finish.';
  throw new HeadwaterError('not_ready', `The store's ${show(name)} has no feature ${show(missing.name)}. ${remedy}`);
}

export function typedAnswer(set: Readable | string, answer: Answer): LookupResult<Row> {
  const { at, rows } = answer;
  if (typeof set !== 'string' && rows[0]) {
    const plan = setPlanOf(set);
    checkServed(plan, rows[0]);
    for (const { name, type } of [...plan.keys, ...plan.outputs]) {
      const { json } = typeOf(type);
      if (json) for (const row of rows) setOwn(row, name, json.read(getOwn(row, name)));
    }
  }
  return { ...answer, at: new Date(at) };
}
