import { closest, distance } from 'fastest-levenshtein';

export type ErrorCode =
  | 'invalid_definition'
  | 'invalid_input'
  | 'not_found'
  | 'forbidden'
  | 'conflict'
  | 'limit_exceeded'
  | 'not_ready'
  | 'unavailable'
  | 'function_failed'
  | 'corrupt_data';

/** A failure that the user can act on. Its message gives the place, the value and the remedy. */
export class HeadwaterError extends Error {
  override readonly name = 'HeadwaterError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A user's function can throw anything. */
export function messageOf(error: unknown): string {
  const message = typeof error === 'object' ? (error as Partial<Error> | null)?.message : error;
  return typeof message === 'string' ? message : show(error);
}

/** A user's value as it appears in a message: quoted, escaped and short. */
export function show(value: unknown): string {
  let text: string;
  try {
    text = String(typeof value === 'object' || typeof value === 'string' ? JSON.stringify(value) : value);
  } catch {
    text = Object.prototype.toString.call(value);
  }
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}

/** The remedy for an unknown name: the nearest known one, or else all of them. */
export function suggest(name: string, known: readonly string[]): string {
  if (known.length === 0) return 'There are none.';
  const typed = name.slice(0, 200);
  const nearest = closest(typed, known);
  if (distance(typed.toLowerCase(), nearest.toLowerCase()) <= 2) return `Did you mean ${show(nearest)}?`;
  return `Use one of: ${known.slice(0, 30).join(', ')}${known.length > 30 ? ', ...' : ''}.`;
}

/** Refuses stored data of a format that this release does not know. */
export function checkFormat(what: string, found: unknown, supported: number): void {
  if (found === supported) return;
  throw new HeadwaterError(
    'corrupt_data',
    `${what} has format ${show(found)}, but this release reads format ${supported}. Upgrade Headwater.`,
  );
}
