/** The `Date` of users' functions. Its local time is UTC and its default locale is fixed, whatever the machine's are. */

export const DEFAULT_LOCALE = 'en-US';

const ISO_DATE = /^(?:[+-]\d{6}|\d{4})(?:-\d\d){0,2}$/;
const ISO_LOCAL_TIME = /^[+-]?[\d-]+T[\d:.]+$/i;
const ZONE = /(?<![a-z])(?:z|utc?|gmt|[ecmp][sd]t)(?![a-z])|:\d\d?(?:\.\d+)?\s*(?:[ap]m\s*)?[+-]\d/i;

function parse(value: unknown): number {
  const text = String(value);
  if (ISO_LOCAL_TIME.test(text)) return Date.parse(`${text}Z`);
  // Words in brackets are a comment.
  return Date.parse(ISO_DATE.test(text) || ZONE.test(text.replace(/\([^()]*\)/g, '')) ? text : `${text} UTC`);
}

function timeOf(parts: unknown[]): number {
  if (parts.length === 0) return UtcDate.now();
  if (parts.length > 1) return Date.UTC(...(parts as [number, number]));
  const [value] = parts;
  if (typeof value === 'number') return value;
  if (value instanceof Date) return value.getTime();
  const primitive = typeof value === 'object' && value !== null ? value.valueOf() : value;
  return typeof primitive === 'string' || (primitive && typeof primitive === 'object')
    ? parse(primitive)
    : Number(primitive);
}

/** What `new UtcDate(ms)` makes, by the shortest way. */
class Instant extends Date {}

export const utcDate = (ms: number): Date => new Instant(ms);

// A function and not a class, as `Date` can be called without `new`.
export const UtcDate = function (...parts: unknown[]) {
  if (!new.target) return String(utcDate(UtcDate.now()));
  const time = timeOf(parts);
  return (new.target as unknown) === UtcDate ? utcDate(time) : Reflect.construct(Date, [time], new.target);
} as unknown as DateConstructor;

function define(target: object, members: Record<PropertyKey, unknown>): void {
  for (const key of Reflect.ownKeys(members)) {
    Object.defineProperty(target, key, { value: members[key], writable: true, configurable: true });
  }
}

export const inUtc = (options?: Intl.DateTimeFormatOptions): Intl.DateTimeFormatOptions =>
  options?.timeZone === undefined ? { ...options, timeZone: 'UTC' } : options;

const DAY = { year: 'numeric', month: 'numeric', day: 'numeric' } as const;
const CLOCK = { hour: 'numeric', minute: 'numeric', second: 'numeric' } as const;

function localeMethod(name: `toLocale${'' | 'Date' | 'Time'}String`, fields: Intl.DateTimeFormatOptions) {
  // Making a format is slow, and the engine keeps one only for calls that have no options.
  let last: { locale: string; format: Intl.DateTimeFormat } | undefined;
  return function (this: Date, locale: string | string[] = DEFAULT_LOCALE, options?: Intl.DateTimeFormatOptions) {
    if (options !== undefined || typeof locale !== 'string' || Number.isNaN(this.getTime())) {
      return Date.prototype[name].call(this, locale.length === 0 ? DEFAULT_LOCALE : locale, inUtc(options));
    }
    if (last?.locale !== locale) last = { locale, format: new Intl.DateTimeFormat(locale, inUtc(fields)) };
    return last.format.format(this);
  };
}

function textMethod(pattern: string) {
  return function (this: Date): string {
    return this.toUTCString().replace(/^(\w+), (\d+) (\w+) (\S+) (\S+) GMT$/, pattern);
  };
}

const DATE_TEXT = '$1 $3 $2 $4';
const TIME_TEXT = '$5 GMT+0000 (Coordinated Universal Time)';

for (const field of ['FullYear', 'Month', 'Date', 'Hours', 'Minutes', 'Seconds', 'Milliseconds'] as const) {
  define(Instant.prototype, {
    [`get${field}`]: Date.prototype[`getUTC${field}`],
    [`set${field}`]: Date.prototype[`setUTC${field}`],
  });
}

define(Instant.prototype, {
  constructor: UtcDate,
  getDay: Date.prototype.getUTCDay,
  getYear(this: Date) {
    return this.getUTCFullYear() - 1900;
  },
  setYear(this: Date, year: number) {
    return this.setUTCFullYear(year >= 0 && year < 100 ? 1900 + year : year);
  },
  getTimezoneOffset(this: Date) {
    return Number.isNaN(this.getTime()) ? Number.NaN : 0;
  },
  toString: textMethod(`${DATE_TEXT} ${TIME_TEXT}`),
  toDateString: textMethod(DATE_TEXT),
  toTimeString: textMethod(TIME_TEXT),
  toLocaleString: localeMethod('toLocaleString', { ...DAY, ...CLOCK }),
  toLocaleDateString: localeMethod('toLocaleDateString', DAY),
  toLocaleTimeString: localeMethod('toLocaleTimeString', CLOCK),
});

Object.assign(UtcDate, { prototype: Instant.prototype });
define(UtcDate, {
  name: 'Date',
  parse,
  UTC: Date.UTC,
  [Symbol.hasInstance](this: unknown, value: unknown) {
    return Function.prototype[Symbol.hasInstance].call(this === UtcDate ? Date : this, value);
  },
});
// `now` is inherited, unless whoever loads a feature file gives it a clock.
Object.setPrototypeOf(UtcDate, Date);
