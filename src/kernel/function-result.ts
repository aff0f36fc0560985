import { coerce } from './coerce.js';
import { HeadwaterError } from './errors.js';
import type { Value, ValueType } from './values.js';

function isThenable(value: unknown): boolean {
  // Left alone, a promise that rejects would end the process.
  if (value instanceof Promise) value.catch(() => undefined);
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** What a user's function returned, as a value of its declared type. The caller adds the function's name. */
export function resultOf(returned: unknown, type: ValueType): Value {
  if (typeof returned === 'object' && [returned].flat().filter(isThenable).length > 0)
    throw new HeadwaterError('function_failed', 'it returned a promise. Return the value itself, without async.');
  return coerce(returned, type);
}
