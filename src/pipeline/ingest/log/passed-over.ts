/**
 * An unfinished commit whose file is damaged would stop its log for ever, so the cursor passes over it. Nobody was told
 * that it was stored, and a stream sends its records again. The file stays, and fails whatever reads it until it is
 * restored or given up.
 */

import { readDocument, updateDocument } from '../../../storage/documents.js';
import { readHeader } from '../../../storage/history/commit-file.js';
import { DamagedFile, orDamage } from '../../../storage/history/damage.js';
import { type CommitHeader, HISTORY_FORMAT } from '../../../storage/history/header.js';
import { commitKey, IMPORT_LOG } from '../../../storage/history/keys.js';
import type { ReadableStore, Store } from '../../../storage/store.js';
import { advanceCursor, type Cursor, nextLogNumber } from './cursor.js';

export type LogCommit = Pick<CommitHeader, 'log' | 'commit'>;

export const passedOverKey = (source: string): string => `log/${source}/passed-over`;

export async function listPassedOver({ online }: ReadableStore, source: string): Promise<readonly LogCommit[]> {
  return (await readDocument<{ commits: LogCommit[] }>(online, passedOverKey(source)))?.commits ?? [];
}

/** More records than one commit holds, so that no later record gets the `seq` of one that cannot be read. */
export const mostRecordsIn = (log: string): number => (log === IMPORT_LOG ? 2 ** 32 : 2 ** 22);

/** A commit's header; or if that cannot be read, a stand-in with no token, with which `passOver` can do its work. */
export async function readUnfinished(store: Store, source: string, log: string, commit: number) {
  const header = await orDamage(readHeader(store.objects, commitKey(source, log, commit)));
  if (!(header instanceof DamagedFile)) return header;
  const unknown = { logNumber: 0, token: '', epoch: 0, committedAt: 0, records: 0, position: null, columns: [] };
  return { format: HISTORY_FORMAT, source, log, commit, ...unknown } satisfies CommitHeader as CommitHeader;
}

export const isStandIn = ({ token }: CommitHeader): boolean => token === '';

export async function passOver(store: Store, header: CommitHeader, before: Cursor | undefined): Promise<void> {
  const { source, log, commit } = header;
  await updateDocument<{ commits: LogCommit[] }>(store, passedOverKey(source), ({ commits } = { commits: [] }) =>
    commits.some((each) => each.log === log && each.commit === commit)
      ? undefined
      : { commits: [...commits, { log, commit }] },
  );
  const { records = 0, position = null, epoch = 0 } = before ?? {};
  const place = {
    logNumber: before?.logNumber ?? (header.logNumber || (await nextLogNumber(store, source))),
    records: isStandIn(header) ? records + mostRecordsIn(log) : header.records,
  };
  await advanceCursor(store, { ...header, ...place, position, epoch, committedAt: store.clock.now() }, before);
}
