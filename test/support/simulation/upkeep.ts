/** Maintenance, and its jobs one by one with so little time and room that they stop halfway and must go on later. */

import { updateCheckpoints } from '../../../src/operations/maintenance/checkpoints.js';
import { compactSource } from '../../../src/operations/maintenance/compact.js';
import { expireEvents } from '../../../src/operations/maintenance/retention.js';
import { dropRetired } from '../../../src/operations/releases/retired.js';
import { updateIndex } from '../../../src/storage/history/index/update.js';
import { Deadline } from '../../../src/storage/support/deadline.js';
import { TICK_MS } from '../scenario.js';
import { SOURCES } from './timeline.js';
import type { World } from './world.js';

/** So that a dozen files make a tree of several levels. */
const TINY_INDEX = { rootFiles: 3, rootLinks: 2, pageFiles: 2, pageLinks: 2 };

export class Upkeep {
  constructor(private readonly world: World) {}

  index() {
    const source = this.world.random.pick(SOURCES);
    return this.#inTurns('indexer', 30, (store, deadline) => updateIndex(store, source, deadline, TINY_INDEX));
  }

  compact() {
    const { random } = this.world;
    const source = random.pick(SOURCES);
    const sizes = random.pick([undefined, { smallBytes: 2 ** 20, targetBytes: 2 ** 27, files: 3 }]);
    return this.#inTurns('compaction', 40, (store, deadline) => compactSource(store, source, { deadline, sizes }));
  }

  expire() {
    return this.#inTurns('retention', 40, (store, deadline) => expireEvents(store, 'events', deadline));
  }

  dropRetired() {
    return this.#inTurns('deletion of retired state', 15, (store, deadline) => dropRetired(store, undefined, deadline));
  }

  checkpoint() {
    const options = { everyMs: 12 * TICK_MS, bucketRows: 3 };
    return this.#inTurns('checkpoint', 40, (store, deadline) => updateCheckpoints(store, { ...options, deadline }));
  }

  /** A job gets a few turns, until one is not cut short. */
  async #inTurns(role: string, calls: number, job: (store, deadline: Deadline) => Promise<unknown>) {
    const { world } = this;
    for (let turns = 0; turns < 3; turns++) {
      const ms = world.random.pick(turns === 0 ? [0, 0, 30, 100] : [0, 100, 100_000]);
      const turn = async ({ store }) => {
        const deadline = Deadline.after(store.clock, ms);
        await job(store, deadline);
        return deadline.cutShort;
      };
      const outcome = await world.invoke(role, turn, { calls, isRare: world.isOperated });
      if (outcome?.value === false) return;
      if (outcome) world.note(`${role} cut short`);
    }
  }
}
