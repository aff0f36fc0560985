import { tmpdir } from 'node:os';
import { memory } from '../../src/adapters/online-stores/memory.js';
import { MemoryObjectStore, MemoryOnlineStore } from '../../src/storage/memory.js';
import type { Clock, PageSizes } from '../../src/storage/ports.js';
import { Registry } from '../../src/storage/registry/registry.js';
import type { Store } from '../../src/storage/store.js';
import { seeded } from './random.js';

export { MemoryObjectStore, MemoryOnlineStore };

export class VirtualClock implements Clock {
  constructor(
    public time = Date.parse('2026-01-05T10:00:00Z'),
    readonly random = seeded(1).next,
  ) {}

  now() {
    return this.time;
  }

  async sleep(ms: number) {
    this.time += Math.ceil(ms);
    await new Promise(setImmediate);
  }
}

/** So small that a few dozen records make a tree of full depth. */
export const TINY_PAGES: PageSizes = { headBytes: 60, leafBytes: 120, fanOut: 3, summaryBytes: 24 };

export function memoryStore({ clock = new VirtualClock(), pageSizes = undefined as PageSizes | undefined } = {}) {
  const { online } = memory.open();
  const objects = new MemoryObjectStore(clock);
  const registry = new Registry(online, clock, 0);
  return { online, objects, clock, registry, scratch: tmpdir(), pageSizes } satisfies Store;
}
