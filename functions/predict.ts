import { createRouter } from '../src/apps/http/router.js';
import { predictRoutes } from '../src/apps/http/routes/models.js';
import { ModelServer } from '../src/extensions/models/predict.js';
import { sampling } from './environment.js';
import { httpHandler } from './handlers/http.js';
import { store } from './store.js';

export const handler = httpHandler(createRouter(predictRoutes(new ModelServer(store, {}, sampling()))));
