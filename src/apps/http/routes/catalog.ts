import { describeCatalog } from '../../../definitions/catalog/describe.js';
import { getOwn } from '../../../kernel/values.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import type { ReadableStore } from '../../../storage/store.js';
import type { Routes } from '../router.js';

export function catalogRoutes(store: ReadableStore): Routes {
  return (app) => {
    app.get('/v1/catalog', async (context) => {
      const { definitions, loaded, views } = servingRelease(await store.registry.current());
      return context.json({
        definitions,
        ...describeCatalog(loaded.catalog, (view) => getOwn(views, view)!.fingerprint),
      });
    });

    app.get('/v1/health', async (context) => {
      const snapshot = await store.registry.current();
      return context.json({
        status: 'ok',
        definitions: servingRelease(snapshot).definitions,
        filling: snapshot.next?.definitions ?? null,
      });
    });
  };
}
