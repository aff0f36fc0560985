/**
 * When each commit was wholly applied, which after a crash is long after it was made. The latest times ride on the
 * log's cursor, which is written anyway, and move to an object a hundred at a time.
 */

import { encodeDocument } from '../../../storage/documents.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import type { Store } from '../../../storage/store.js';

/** For consecutive commits from `first`: how long after its `committedAt` each was applied. */
export interface ApplyLags {
  readonly first: number;
  readonly lagsMs: readonly number[];
}

/** Keeps a cursor within the one kilobyte that DynamoDB bills as one write. */
const LAGS_ON_CURSOR = 100;

export const APPLIED_PREFIX = 'applied/';

export const appliedPrefix = (source: string, log: string): string => `${APPLIED_PREFIX}${source}/${log}/`;

export const appliedKey = (source: string, log: string, { first, lagsMs }: ApplyLags): string =>
  `${appliedPrefix(source, log)}${String(first).padStart(12, '0')}-${lagsMs.length}.json`;

/** What the cursor is to hold, now that this commit is applied. */
export async function lagsAfter(store: Store, held: ApplyLags | undefined, header: CommitHeader): Promise<ApplyLags> {
  const lag = Math.max(0, store.clock.now() - header.committedAt);
  if (held && held.first + held.lagsMs.length === header.commit && held.lagsMs.length < LAGS_ON_CURSOR) {
    return { first: held.first, lagsMs: [...held.lagsMs, lag] };
  }
  if (held) await store.objects.put(appliedKey(header.source, header.log, held), encodeDocument(held));
  return { first: header.commit, lagsMs: [lag] };
}
