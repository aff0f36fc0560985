import { HeadwaterError } from '../../../kernel/errors.js';
import { isRecord } from '../../../kernel/json.js';
import { type Answer, answerOf, type LookupFunction, lookup } from '../../../pipeline/lookup/lookup.js';
import { rowsFromPairs } from '../../../pipeline/lookup/request.js';
import { servingSet } from '../../../pipeline/lookup/sets.js';
import type { ReadableStore } from '../../../storage/store.js';
import { readJson } from '../body.js';
import type { Routes } from '../router.js';

/** The answer to a POST's body. */
export async function answerRows(find: LookupFunction, set: string, body: unknown): Promise<Answer> {
  if (!isRecord(body) || !Array.isArray(body.rows)) {
    throw new HeadwaterError('invalid_input', 'The body must be like { "rows": [{ "user_id": "u1" }] }.');
  }
  const result = await find(set, body.rows);
  // JSON cannot tell a whole float from an int, or a time from text.
  return { ...answerOf(result), ...(body.types === true && { columns: result.set.outputs }) };
}

export function featureRoutes(
  store: ReadableStore,
  find: LookupFunction = (set, rows) => lookup(store, set, rows),
): Routes {
  return (app) => {
    app.post('/v1/features/:set', async (context) =>
      context.json(await answerRows(find, context.req.param('set'), await readJson(context))),
    );

    app.get('/v1/features/:set', async (context) => {
      const name = context.req.param('set');
      const rows = rowsFromPairs(
        servingSet(await store.registry.current(), name),
        new URL(context.req.url).searchParams,
      );
      return context.json(answerOf(await find(name, rows)));
    });
  };
}
