import { MemoryOnlineStore } from '../../storage/memory.js';
import { KILOBYTE_LIMITS, type OnlineStoreKind } from './kind.js';

/** For tests and benchmarks. It has no location: each one opened is new and empty. */
export const memory = {
  limits: KILOBYTE_LIMITS,
  open: () => ({ online: new MemoryOnlineStore(KILOBYTE_LIMITS), close: async () => {} }),
} satisfies OnlineStoreKind;
