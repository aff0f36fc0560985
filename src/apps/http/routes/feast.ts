import { feastAnswer, readFeastRequest } from '../../../extensions/feast/wire.js';
import type { LookupFunction } from '../../../pipeline/lookup/lookup.js';
import { lookup } from '../../../pipeline/lookup/lookup.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import type { ReadableStore } from '../../../storage/store.js';
import { readJson } from '../body.js';
import type { Routes } from '../router.js';

/** Lets callers of `feast serve` switch by changing its address. */
export function feastRoutes(
  store: ReadableStore,
  find: LookupFunction = (set, rows) => lookup(store, set, rows),
): Routes {
  return (app) => {
    app.post('/get-online-features', async (context) => {
      const { catalog } = servingRelease(await store.registry.current()).loaded;
      const request = readFeastRequest(catalog, await readJson(context));
      return context.json(feastAnswer(request, await Promise.all(request.sets.map((set) => find(set, request.rows)))));
    });
  };
}
