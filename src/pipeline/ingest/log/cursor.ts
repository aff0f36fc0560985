/** How far each log has been applied. History comes first, so a cursor is never ahead, and at most one commit behind. */

import { readDocument, updateDocument } from '../../../storage/documents.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import type { ReadableStore } from '../../../storage/store.js';
import type { ApplyLags } from './applied.js';

export type Cursor = Pick<CommitHeader, 'logNumber' | 'commit' | 'records' | 'position' | 'epoch'> & {
  readonly applied?: ApplyLags;
};

export const cursorKey = (source: string, log: string): string => `log/${source}/cursor/${log}`;
export const logCountKey = (source: string): string => `log/${source}/count`;

export function readCursor(store: ReadableStore, source: string, log: string): Promise<Cursor | undefined> {
  return readDocument<Cursor>(store.online, cursorKey(source, log));
}

export async function advanceCursor(store: ReadableStore, header: CommitHeader, applied?: ApplyLags): Promise<void> {
  const { source, log, logNumber, commit, records, position, epoch } = header;
  await updateDocument<Cursor>(store, cursorKey(source, log), (cursor) =>
    cursor && cursor.commit >= commit ? undefined : { logNumber, commit, records, position, epoch, applied },
  );
}

export async function nextLogNumber(store: ReadableStore, source: string): Promise<number> {
  const counter = await updateDocument<{ count: number }>(store, logCountKey(source), (old) => ({
    count: (old?.count ?? 0) + 1,
  }));
  return counter!.count;
}
