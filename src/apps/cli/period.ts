/** The flags that name a time, or a span of the lookup log. */
import { type Command, InvalidArgumentError } from 'commander';
import { HeadwaterError, show } from '../../kernel/errors.js';
import { MIN_TIME, parseDuration, toTime } from '../../kernel/time.js';
import type { Period } from '../../operations/audit/lookup-log.js';

export interface PeriodFlags {
  readonly since: string;
  readonly until?: string;
}

/** A time, `now`, or a duration before now. */
export function timeOf(flag: string, text: string, now: number): number {
  const ago = text === 'now' ? 0 : parseDuration(text);
  const time = ago === undefined ? toTime(text) : Math.max(MIN_TIME, now - ago);
  if (time !== undefined) return time;
  const remedy = 'Use ISO 8601, as in 2026-01-05T10:00:00Z, or how long ago, as in 2h.';
  throw new HeadwaterError('invalid_input', `${flag} ${show(text)} is not a time. ${remedy}`);
}

export function withPeriodFlags(command: Command): Command {
  return command
    .option('--since <time>', 'the first lookups to read: a time, or how long ago', '1d')
    .option('--until <time>', 'where to stop (default: now)');
}

export function periodOf(flags: PeriodFlags, now: number): Period {
  const since = timeOf('--since', flags.since, now);
  const until = flags.until === undefined ? now + 1 : timeOf('--until', flags.until, now);
  if (since < until) return { since, until };
  const problem = `--since ${show(flags.since)} is not before ${flags.until ? `--until ${show(flags.until)}` : 'now'}.`;
  throw new HeadwaterError('invalid_input', `${problem} Give an earlier time.`);
}

export function positiveInteger(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number above 0.');
}
