import { messageOf } from '../../kernel/errors.js';
import type { ReadableStore } from '../../storage/store.js';
import type { LookupFunction } from './lookup.js';
import { type LookupSink, loggedRow } from './sampling.js';

export interface Sampling {
  /** The share of rows to log, from 0 to 1. */
  readonly rate: number;
  readonly sink: LookupSink;
}

const UNSAMPLED: Sampling = { rate: 0, sink() {} };

/** Measures lookups and samples them into a log. Neither touches a store, and neither can fail a lookup. */
export function observed(store: ReadableStore, find: LookupFunction, { rate, sink } = UNSAMPLED): LookupFunction {
  const { clock } = store;
  return async (set, rows) => {
    const started = clock.now();
    const tick = performance.now();
    const result = await find(set, rows);
    try {
      store.metrics?.record({ LookupLatency: performance.now() - tick, UnknownKeys: result.unknownKeys });
      const ended = clock.now();
      const sampled = result.asked.flatMap((_, row) =>
        clock.random() < rate ? loggedRow(result, row, started, ended) : [],
      );
      if (sampled.length > 0) sink(sampled);
    } catch (error) {
      console.warn(`A lookup was answered, but not logged: ${messageOf(error)}`);
    }
    return result;
  };
}
