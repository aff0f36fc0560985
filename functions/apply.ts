import { readFile } from 'node:fs/promises';
import { BUNDLE_FILE } from '../src/adapters/aws/deployment.js';
import { applyHandler } from './handlers/apply.js';
import { largeFills } from './large-fills.js';
import { store } from './store.js';

export const handler = applyHandler(
  store,
  async () => JSON.parse(await readFile(new URL(BUNDLE_FILE, import.meta.url), 'utf8')),
  undefined,
  largeFills,
);
