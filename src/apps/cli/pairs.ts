import { HeadwaterError, show } from '../../kernel/errors.js';

/** Splits `name=value` arguments at their first `=`. */
export function parsePairs(pairs: readonly string[]): [string, string][] {
  return pairs.map((pair) => {
    const split = pair.indexOf('=');
    if (split < 1) throw new HeadwaterError('invalid_input', `${show(pair)} names no column. Write it as user_id=u1.`);
    return [pair.slice(0, split), pair.slice(split + 1)];
  });
}
