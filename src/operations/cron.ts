import { Cron } from 'croner';
import { HeadwaterError, messageOf, show } from '../kernel/errors.js';
import type { Schedule } from '../kernel/plan.js';

/** The schedule's first time after `time`; Infinity if it has none. */
export function nextTime({ cron, timezone }: Schedule, time: number): number {
  try {
    return new Cron(cron, { timezone }).nextRun(new Date(time))?.getTime() ?? Infinity;
  } catch (error) {
    const message = `${show(cron)} is not a cron expression (${messageOf(error)}). Give five fields, as in "0 3 * * *".`;
    throw new HeadwaterError('invalid_definition', message);
  }
}
