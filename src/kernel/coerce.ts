import type { TimeUnit } from './time.js';
import { typeOf } from './types/index.js';
import type { Value, ValueType } from './values.js';

/**
 * Turns what a record, a request or a user's function gives into a value of a declared type.
 * Throws `invalid_input` with the value and the remedy; the caller adds the place.
 */
export function coerce(raw: unknown, type: ValueType, unit?: TimeUnit): Value {
  return raw === null || raw === undefined ? null : typeOf(type).coerce(raw, unit);
}
