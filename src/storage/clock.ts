/** What the store does about a clock that may be wrong. */
import type { Clock } from './ports.js';

/** Two clocks that are right can differ by this much. */
export const CLOCK_TOLERANCE_MS = 10_000;

/** A time that has certainly come. Whatever deletes or merges by age goes by it, as that cannot be taken back. */
export const confirmedNow = (clock: Clock): number => clock.now() - (clock.doubt?.()?.aheadMs ?? 0);

/** How far the clock was seen to jump ahead, while that is in doubt. Time that passed unseen is no jump. */
export function jumpOf(clock: Clock): number {
  const doubt = clock.doubt?.();
  return doubt?.isJump ? doubt.aheadMs : 0;
}

/** Whether a stored time is so far ahead that the clock which gave it, or this one, must be wrong. */
export const isInFuture = (time: number, now: number): boolean => time > now + CLOCK_TOLERANCE_MS;

export function checkCanDateRecords(clock: Clock): void {
  const refusal = clock.doubt?.()?.refusal;
  if (refusal) throw refusal;
}

/** A change to the registry that is dated in the future does no lasting harm, so only the past is refused. */
export function checkNotBehind(clock: Clock): void {
  if (clock.doubt?.()?.isBehind) checkCanDateRecords(clock);
}
