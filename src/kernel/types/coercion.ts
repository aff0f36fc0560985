/** What the types' `coerce` methods share. */
import { HeadwaterError, show } from '../errors.js';

export function refuse(raw: unknown, remedy: string): never {
  throw new HeadwaterError('invalid_input', `${show(raw)} ${remedy}`);
}

/** Empty text, NaN and the infinities stand for null. */
export const isBlank = (raw: unknown): boolean => raw === '' || (typeof raw === 'number' && !Number.isFinite(raw));
