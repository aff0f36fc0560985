import type { Store } from '../../../storage/store.js';
import type { Arrival, Judgement } from '../arrival.js';
import type { Intake } from '../intake.js';
import type { NextCommit } from '../log/append.js';
import { judgeChanges } from './changes.js';
import { judgeEvents } from './events.js';

/** Settles everything that the commit will hold. Undefined if the slot has been taken meanwhile. */
export function judge(
  store: Store,
  slot: NextCommit,
  intake: Intake,
  arrivals: readonly Arrival[],
): Promise<Judgement | undefined> {
  return (intake.source.kind === 'cdc' ? judgeChanges : judgeEvents)(store, slot, intake, arrivals);
}
