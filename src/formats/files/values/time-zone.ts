import { show } from '../../../kernel/errors.js';
import { DAY_MS, parseIsoTime } from '../../../kernel/time.js';
import { invalid } from '../problems.js';

export interface LocalTime {
  readonly ms: number;
  /** The clocks changed, so that the wall showed this time twice or never. */
  readonly unclear: boolean;
}

function offsetsOf(zone: string): (ms: number) => number {
  const fixed = /^(?:UTC|GMT)?[+-]/.test(zone) ? parseIsoTime(`1970-01-01 00:00${zone}`) : undefined;
  if (fixed !== undefined) return () => -fixed;
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
  } catch {
    throw invalid(`--timezone ${show(zone)} is not a time zone. Use a name such as Europe/Berlin, or +01:00.`);
  }
  return (ms) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+−-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(ms)) ?? [];
    return (sign === '+' ? 1000 : -1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  };
}

/** Turns a zone's wall time into an instant. An unclear one takes the offset from before the change, as Temporal does. */
export function localTimes(zone: string): (wall: number) => LocalTime {
  const offsetAt = offsetsOf(zone);
  const byDay = new Map<number, number>();
  const offsetOn = (day: number): number => {
    if (!byDay.has(day)) byDay.set(day, offsetAt(day * DAY_MS));
    return byDay.get(day)!;
  };
  return (wall) => {
    const day = Math.floor(wall / DAY_MS);
    const [before, after] = [offsetOn(day - 1), offsetOn(day + 2)];
    if (before === after) return { ms: wall - before, unclear: false };
    const fitting = [before, after].filter((offset) => offsetAt(wall - offset) === offset);
    return { ms: wall - (fitting[0] ?? before), unclear: fitting.length !== 1 };
  };
}
