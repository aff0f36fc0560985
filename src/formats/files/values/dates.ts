/** Times as people and their programs write them, respelt in ISO 8601 for the kernel. */
import { parseIsoTime } from '../../../kernel/time.js';
import type { DateOrder } from '../types.js';

/** Padding and surplus digits aside. The patterns backtrack, so they must not see long text. */
const LONGEST_TIME = 256;
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+/i;
const CLOCK =
  /(?:,?\s+(?:at\s+)?|T|(?<=\/\d{4}):)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(Z|(?:UTC|GMT)?\s?[+-]\d\d(?::?\d\d)?|UTC|GMT)?(?: \([^)]*\)|\[[^\]]*\])?( \d{4})?$/i;
/** Go prints a zone's abbreviation after its offset. */
const NAMED_OFFSET = /( [+-]\d{4}) [A-Z]{3,5}$/;
const COMPACT = /^(\d{4})(\d\d)(\d\d)(?:[T ](\d\d):?(\d\d):?(\d\d(?:\.\d+)?)?(Z|[+-][\d:]+)?)?$/;
const NUMERIC = /^(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?$/;
const DAY_FIRST = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?<month>[a-z]{3,})\.?,?[-/ ]?(?<year>\d{4}|\d\d)$/i;
const MONTH_FIRST = /^(?<month>[a-z]{3,})\.?[-/ ]+(?<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?<year>\d{4}|\d\d)$/i;
const YEAR_FIRST = /^(?<year>\d{4})[-/ ](?<month>[a-z]{3,})[-/ ](?<day>\d\d?)$/i;

export interface WrittenTime {
  /** Epoch milliseconds, taking a time with no zone for UTC. */
  readonly ms: number;
  readonly hasZone: boolean;
}

/** Two digits are the years 1969 to 2068, as in POSIX. */
const fullYear = (year: string): string => (year.length === 2 ? `${year < '69' ? 20 : 19}${year}` : year);

function isoDate(text: string, order: DateOrder | undefined): string | undefined {
  const [, first, , second, third] = NUMERIC.exec(text) ?? [];
  if (first && third) {
    if (first.length === 4 || order === 'ymd') return `${fullYear(first)}-${second}-${third}`;
    return order && `${fullYear(third)}-${order === 'dmy' ? `${second}-${first}` : `${first}-${second}`}`;
  }
  const named = (DAY_FIRST.exec(text) ?? MONTH_FIRST.exec(text) ?? YEAR_FIRST.exec(text))?.groups;
  if (!named) return undefined;
  const month = MONTHS.findIndex((name) => name.startsWith(named.month!.toLowerCase())) + 1;
  return `${fullYear(named.year!)}-${month}-${named.day}`;
}

function written(date: string | undefined, hour = '0', minute = '00', second = '00', zone = '') {
  const ms = parseIsoTime(`${date} ${hour}:${minute}:${second}${zone.replace(' ', '').toUpperCase()}`);
  return ms === undefined ? undefined : { ms, hasZone: zone !== '' };
}

/** With no order, only a date that needs none is read. */
export function parseWrittenTime(given: string, order?: DateOrder): WrittenTime | undefined {
  const text = given.length > LONGEST_TIME ? given.replace(/\s{2,}/g, '  ').replace(/([.,]\d{9})\d+/g, '$1') : given;
  if (text.length > LONGEST_TIME) return undefined;
  const compact = COMPACT.exec(text);
  if (compact) return written(compact.slice(1, 4).join('-'), ...compact.slice(4));
  const bare = text.replace(WEEKDAY, '').replace(NAMED_OFFSET, '$1');
  const clock = CLOCK.exec(bare);
  if (!clock) return written(isoDate(bare, order));
  const [, hour, minute, second, half, zone, year = ''] = clock;
  if (half && Number(hour) > 12) return undefined;
  const hours = half ? String((Number(hour) % 12) + (half.toLowerCase() === 'p' ? 12 : 0)) : hour;
  return written(isoDate(bare.slice(0, clock.index) + year, order), hours, minute, second, zone);
}
