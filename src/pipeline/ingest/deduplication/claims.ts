/** Which copy of an id counts. */

import { type HistoryRecord, indexIn } from '../../../kernel/layout.js';
import type { SourcePlan } from '../../../kernel/plan.js';
import { DAY_MS } from '../../../kernel/time.js';
import type { Value } from '../../../kernel/values.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import { itemKey } from '../../../storage/online/keys.js';
import type { Merges } from './lockable.js';

/** A live copy is recognised for this much known time. */
export const COPY_WINDOW_MS = DAY_MS;
/** A claim stays this long, so that a consumer which falls a week behind still finds it. */
export const CLAIM_LIFE_MS = 8 * DAY_MS;

/** An import claims this many batches of ids at a time, so that it works while the store commits. */
export const CLAIM_BATCHES_AT_ONCE = 3;

export interface Claim {
  readonly known: number;
  /** A stream record's log and position, so that its retry does not reject itself; otherwise the log and commit. */
  readonly owner: string;
}

/** Oldest first. The one before the last is kept for a replayed batch that spans both. */
export type Claims = readonly Claim[];

export const claimPrefix = (source: string): string => `id/${source}/`;

export const claimKey = (source: string, id: Value): string => itemKey(claimPrefix(source), JSON.stringify(id));

export const commitOwner = ({ log, commit }: Pick<CommitHeader, 'log' | 'commit'>): string => `${log}#${commit}`;

export function withClaim(claims: Claims = [], claim: Claim): Claims {
  if (claims.length === 0) return [claim];
  const others = claims.filter(({ owner }) => owner !== claim.owner);
  return [...others, claim].sort((a, b) => a.known - b.known).slice(-2);
}

export function isClaimed(claims: Claims | undefined, time: number): boolean {
  return claims?.some(({ known }) => Math.abs(time - known) <= COPY_WINDOW_MS) ?? false;
}

/** The claims of a commit's records that have no place in a stream. Those that have one claimed before the commit. */
export function claimMerges(
  source: SourcePlan,
  header: CommitHeader,
  records: readonly HistoryRecord[],
): Merges<Claims> {
  const merges = new Map<string, (old: Claims | undefined) => Claims>();
  const idIndex = source.id === null ? -1 : indexIn(header.columns, source.id);
  for (const { values, knownTime: known, status, position } of idIndex < 0 ? [] : records) {
    const id = values[idIndex]!;
    if (id === null || position !== null || status === 'duplicate' || known < header.committedAt - COPY_WINDOW_MS)
      continue;
    merges.set(claimKey(source.name, id), (old) => withClaim(old, { known, owner: commitOwner(header) }));
  }
  return merges;
}

/** A redriven record's position already names its first log. */
export const streamOwner = (log: string, position: string): string =>
  position.includes('/') ? position : `${log}/${position}`;

/** The claims that a commit's stream records made before it. One that is there stays as it is. */
export function streamClaimMerges(
  source: SourcePlan,
  header: CommitHeader,
  records: readonly HistoryRecord[],
): Merges<Claims> {
  const merges = new Map<string, (old: Claims | undefined) => Claims>();
  const idIndex = source.id === null ? -1 : indexIn(header.columns, source.id);
  for (const { values, knownTime: known, status, position } of idIndex < 0 ? [] : records) {
    const id = values[idIndex]!;
    if (id === null || position === null || status === 'duplicate') continue;
    const owner = streamOwner(header.log, position);
    merges.set(claimKey(source.name, id), (old) =>
      old?.some((claim) => claim.owner === owner) ? old : withClaim(old, { known, owner }),
    );
  }
  return merges;
}
