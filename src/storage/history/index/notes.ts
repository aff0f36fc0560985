/** A note tells the index of a change that listing the ends of the open logs would not show. Its name says it all. */
import type { ObjectStore } from '../../ports.js';
import { uniqueToken } from '../../support/token.js';
import { indexHeadPrefix } from '../keys.js';
import type { Commits } from '../listing.js';

/** The index closes a log that has had no record for this long, and readers then stop listing it. */
export const CLOSING_MS = 24 * 3_600_000;

export interface Note extends Commits {
  readonly key: string;
}

const NOTE = /\/note\.(\d+)\.(\d+)\.[^./]+\.([^/]+)$/;

export function parseNote(key: string): Note | undefined {
  const match = NOTE.exec(key);
  return match ? { key, first: Number(match[1]), last: Number(match[2]), log: match[3]! } : undefined;
}

/** Call it once a file is merged or rewritten, and before any file that it covers is deleted. */
export function noteFile(objects: ObjectStore, source: string, { log, first, last }: Commits): Promise<void> {
  return objects.put(`${indexHeadPrefix(source)}note.${first}.${last}.${uniqueToken()}.${log}`, new Uint8Array());
}

/** Whether a log whose last records were committed then may be closed by now. Half the time allows for clocks. */
export const mayBeClosed = (recordsAt: number | undefined, now: number): boolean =>
  recordsAt === undefined || now - recordsAt > CLOSING_MS / 2;
