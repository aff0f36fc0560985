/** Records that could not be used, kept with their bytes and reasons so that they can be sent again. */

import { encodeDocument } from '../../storage/documents.js';
import type { ObjectStore } from '../../storage/ports.js';
import { digest } from '../../storage/support/digest.js';

export interface Reject {
  /** With the log, identifies the record: a replay can put it in a second file. */
  readonly position: string;
  readonly arrivedAt: number;
  readonly reason: string;
  /** Base64. */
  readonly data: string;
  /** For a row that an import skipped: that import's id, or null if none of its rows was usable. */
  readonly importId?: string | null;
}

export interface RejectFile {
  readonly source: string;
  readonly log: string;
  readonly records: readonly Reject[];
}

export const REJECTS_PREFIX = 'rejects/';

export const rejectsPrefix = (source: string): string => `${REJECTS_PREFIX}${source}/`;

/** Returns the file's key, which its records' positions decide. No records make no file. */
export async function setAside(objects: ObjectStore, file: RejectFile): Promise<string | undefined> {
  if (file.records.length === 0) return undefined;
  const name = digest([file.log, file.records.map(({ position }) => position)]);
  const key = `${rejectsPrefix(file.source)}${name}.json`;
  await objects.put(key, encodeDocument(file));
  return key;
}
