import { HeadwaterError } from '../../kernel/errors.js';
import type { Clock } from '../ports.js';

const ATTEMPTS = 60;
const LONGEST_PAUSE_MS = 250;

/** Repeats a step that can lose a race, with a random pause between tries, until it returns something. */
export async function untilSettled<T>(
  clock: Clock,
  what: string,
  step: (attempt: number) => Promise<T | undefined>,
): Promise<T> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (attempt > 1) await clock.sleep(clock.random() * Math.min(2 ** attempt, LONGEST_PAUSE_MS));
    const result = await step(attempt);
    if (result !== undefined) return result;
  }
  throw new HeadwaterError('unavailable', `Other writers kept changing ${what}. Try again.`);
}
