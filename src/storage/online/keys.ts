import { createHash } from 'node:crypto';
import type { PageRef } from '../../kernel/online/nodes.js';
import { partKeys } from '../blobs.js';

export const STATE_PREFIX = 'state/';

/** Short enough for DynamoDB and LMDB, even at three bytes a character. */
const LONGEST_PLAIN_KEY = 400;

export const generationPrefix = (view: string, generation: number): string => `${STATE_PREFIX}${view}/${generation}/`;

/** The online key of a JSON text, such as the kernel's `keyText`. */
export function itemKey(prefix: string, text: string): string {
  // With `+`, V8 would keep the parts, and be slower each time that the key is hashed or written.
  if (text.length <= LONGEST_PLAIN_KEY) return [prefix, text].join('');
  return `${prefix}~${createHash('sha256').update(text).digest('base64url')}`;
}

export const pageKey = (prefix: string, id: string): string => `${prefix}#${id}`;

export const pageKeys = (prefix: string, { id, parts }: PageRef): string[] => partKeys(pageKey(prefix, id), parts);
