import type { Metrics } from './metrics.js';
import type { Clock, OnlineStore, Ports } from './ports.js';
import type { Registry } from './registry/registry.js';

/** What lookups need. They never touch the object store. */
export interface ReadableStore {
  readonly online: OnlineStore;
  readonly clock: Clock;
  readonly registry: Registry;
  readonly metrics?: Metrics;
}

export interface PageSizes {
  /** A head spills when it takes more than this. */
  readonly headBytes: number;
  readonly leafBytes: number;
  /** The most leaves under one index. */
  readonly fanOut: number;
  /** A head keeps a larger summary in a page of its own. */
  readonly summaryBytes: number;
}

/** Everything that a use case needs from its surroundings. */
export interface Store extends ReadableStore, Ports {
  /** Overrides the sizes at which online state spills into pages. Tests make them tiny. */
  readonly pageSizes?: PageSizes;
  /** Overrides the memory that one slice of a training set may take. */
  readonly sliceMemoryBytes?: number;
}

/** Reports a long step: `total` is left out when it is not known. */
export type Progress = (step: string, done?: number, total?: number) => void;
