import { type Horizon, unreachableFrom } from '../../kernel/online/shape.js';

/** Longer than any Lambda runs, so no writer or reader that started before it can still be at work. */
export const QUIET_MS = 3_600_000;

/** When an item whose newest event is `newest` may be deleted without changing any value. */
export function expiryOf(horizon: Horizon, newest: number): number | undefined {
  const time = unreachableFrom(horizon.shape, newest);
  return time === Infinity ? undefined : Math.max(time, horizon.time) + QUIET_MS;
}
