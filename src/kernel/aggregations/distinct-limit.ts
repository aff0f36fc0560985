import { HeadwaterError, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Feature } from './aggregation.js';

export const withinLimit = <T extends { size: number }>(values: T): T | null =>
  values.size > LIMITS.distinctValues ? null : values;

export function tooManyDistinct(feature: Feature, remedy: string): never {
  const limit = LIMITS.distinctValues.toLocaleString('en');
  throw new HeadwaterError(
    'limit_exceeded',
    `Feature ${show(feature.name)} has more than the limit of ${limit} distinct values in one key's window. ${remedy}`,
  );
}
