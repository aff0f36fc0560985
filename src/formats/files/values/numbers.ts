/** Numbers as locales write them: 1,250.50, 1.250,50, 1 250,5 and 1'250.50. */
import type { DecimalMark } from '../types.js';

const PATTERNS: Record<DecimalMark, RegExp> = {
  '.': /^[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}|\d{1,3}(?:[\s'’]\d{3})+)(?:\.\d*)?(?:[eE][+-]?\d+)?$/,
  ',': /^[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+|\d{1,3}(?:[\s'’]\d{3})+)(?:,\d*)?(?:[eE][+-]?\d+)?$/,
};

/** The number in the kernel's spelling, if the text is one under this decimal mark. */
export function plainNumber(text: string, mark: DecimalMark): string | undefined {
  // Putting a long run of accents in order takes time that grows with its square.
  if (/\p{M}/u.test(text)) return undefined;
  // Accountants write -3.25 as (3.25) or 3.25-.
  const signed = /^[\d.,]*$/.test(text)
    ? text
    : text.normalize('NFKC').replace(/^(?:−(.*)|\((.*)\)|(.*)-)$/, '-$1$2$3');
  if (!PATTERNS[mark].test(signed) || !/^[+-]?[.,]?\d/.test(signed)) return undefined;
  return mark === '.' ? signed.replace(/[,\s'’]/g, '') : signed.replace(/[.\s'’]/g, '').replace(',', '.');
}
