/** Debezium's dates and times, which are mostly bare numbers whose unit only the schema gives. */
import { HeadwaterError, show } from '../../kernel/errors.js';
import type { DeclaredColumn } from '../../kernel/plan.js';
import type { TimeUnit } from '../../kernel/time.js';
import { SMALLEST_EPOCH, toTime } from '../../kernel/time.js';
import type { FieldSchema } from './schema.js';

const TEMPORAL = /^(?:io\.debezium\.time|org\.apache\.kafka\.connect\.data)\.(\w+)$/;
const INSTANTS = new Map<string, TimeUnit>([
  ['Date', 'days'],
  ['Timestamp', 'ms'],
  ['MicroTimestamp', 'us'],
  ['NanoTimestamp', 'ns'],
]);
/** Digits in a second. */
const TIMES_OF_DAY = new Map([
  ['Time', 3],
  ['MicroTime', 6],
  ['NanoTime', 9],
]);
const NOT_INSTANTS = new Set([
  ...TIMES_OF_DAY.keys(),
  'ZonedTime',
  'IsoTime',
  'MicroDuration',
  'NanoDuration',
  'Interval',
]);
const WHOLE = /^-?\d{1,25}$/;

/** Postgres's `infinity` and `-infinity`, which come as words, or as numbers near the ends of their types. */
function isInfinite(text: string, unit: TimeUnit | undefined): boolean {
  return /^[+-]?infinity$/i.test(text) || Math.abs(Number(text)) >= (unit === 'days' ? 2.147e9 : 9.223372e18);
}

function clockText(count: bigint, digits: number): string {
  const size = count < 0n ? -count : count;
  const perSecond = 10n ** BigInt(digits);
  const seconds = size / perSecond;
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => String(part).padStart(2, '0'));
  const fraction = `.${String(size % perSecond).padStart(digits, '0')}`.replace(/\.?0*$/, '');
  return `${count < 0n ? '-' : ''}${clock.join(':')}${fraction}`;
}

function asText(text: string, kind: string): string | null | undefined {
  const [unit, digits] = [INSTANTS.get(kind), TIMES_OF_DAY.get(kind)];
  if (!WHOLE.test(text)) return undefined;
  if (digits) return clockText(BigInt(text), digits);
  if (!unit) return undefined;
  const time = isInfinite(text, unit) ? undefined : toTime(text, unit);
  return time === undefined ? null : new Date(time).toISOString().slice(0, unit === 'days' ? 10 : undefined);
}

function asInstant(text: string, kind: string, column: DeclaredColumn): Date | null | undefined {
  if (NOT_INSTANTS.has(kind)) {
    throw new HeadwaterError(
      'invalid_input',
      `${show(text)} is a ${kind}, with no date. Declare the column an int or a string.`,
    );
  }
  const unit = INSTANTS.get(kind) ?? column.unit;
  if (isInfinite(text, unit)) return null;
  if (
    unit === undefined &&
    kind !== 'Year' &&
    WHOLE.test(text) &&
    text !== '0' &&
    Math.abs(Number(text)) < SMALLEST_EPOCH
  ) {
    const remedy = `Set value.converter.schemas.enable=true on the connector, or declare { type: 'timestamp', unit: 'days' }.`;
    throw new HeadwaterError('invalid_input', `${text} is a time in a unit that the message does not give. ${remedy}`);
  }
  const time = toTime(kind === 'Year' ? `${text}-01-01` : text, unit);
  return time === undefined ? undefined : new Date(time);
}

/** A time as its column takes it: an instant, or ISO 8601 text. Undefined leaves `raw` as it is, as for an int. */
export function readTemporal(raw: unknown, schema: FieldSchema | undefined, column: DeclaredColumn): unknown {
  if (typeof raw !== 'number' && typeof raw !== 'string' && typeof raw !== 'bigint') return undefined;
  const kind = (typeof schema?.name === 'string' && TEMPORAL.exec(schema.name)?.[1]) || '';
  if (column.type === 'timestamp') return asInstant(String(raw), kind, column);
  return kind && column.type.startsWith('string') ? asText(String(raw), kind) : undefined;
}
