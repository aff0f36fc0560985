import { checkUp } from '../src/operations/monitoring/checkup.js';
import { store } from './store.js';

/** A sampled lookup takes seconds to come through CloudWatch Logs, and longer if its delivery is retried. */
const SETTLE_MS = 5 * 60_000;

export const handler = (event: { settleMs?: number } | null) => checkUp(store, event?.settleMs ?? SETTLE_MS);
