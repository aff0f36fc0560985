import { signedUrls } from '../src/adapters/aws/signed-urls.js';
import { stateMachineRunner } from '../src/adapters/aws/step-functions.js';
import { createRouter } from '../src/apps/http/router.js';
import { trainingRoutes } from '../src/apps/http/routes/training-sets.js';
import { setting } from './environment.js';
import { httpHandler } from './handlers/http.js';
import { store } from './store.js';

const routes = trainingRoutes(store, stateMachineRunner(setting('trainingJob')), signedUrls(setting('bucket')));

export const handler = httpHandler(createRouter(routes));
