import { runMaintenance } from '../src/operations/maintenance/maintenance.js';
import { largeFills } from './large-fills.js';
import { store } from './store.js';

export const handler = (): Promise<void> => runMaintenance(store, largeFills);
