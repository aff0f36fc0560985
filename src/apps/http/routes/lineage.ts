import { lineageAround } from '../../../extensions/lineage/around.js';
import { readLineage } from '../../../extensions/lineage/graph.js';
import { searchFeatures } from '../../../extensions/lineage/search.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import type { Store } from '../../../storage/store.js';
import type { Routes } from '../router.js';

export function lineageRoutes(store: Store): Routes {
  return (app) => {
    app.get('/v1/lineage', async (context) => {
      const name = context.req.query('name');
      const lineage = await readLineage(store);
      return context.json(name === undefined ? lineage : lineageAround(lineage, name));
    });

    app.get('/v1/search', async (context) => {
      const { catalog } = servingRelease(await store.registry.current()).loaded;
      return context.json({ features: searchFeatures(catalog, context.req.query('q') ?? '') });
    });
  };
}
