/**
 * An import's bad rows are written before its commit, and count as rejects only once that commit names their attempt.
 * So the rows and the rejects enter together, wherever the import dies.
 */
import type { BadRow } from '../../../formats/files/types.js';
import { decodeDocument } from '../../../storage/documents.js';
import type { CommitHeader, ImportInfo } from '../../../storage/history/header.js';
import type { ObjectStore } from '../../../storage/ports.js';
import { digest } from '../../../storage/support/digest.js';
import { DIRECT_LOG } from '../direct.js';
import { attemptPrefix, importRejectsPrefix, type RejectFile, setAside } from '../rejects.js';

type ImportHeader = CommitHeader & { readonly import: ImportInfo };

const SEPARATOR = ': ';

const rejectOf = ({ place, reason, text }: BadRow) => ({
  reason: place + SEPARATOR + reason,
  data: Buffer.from(text).toString('base64'),
});

/** Returns the file's key, if there are any. */
export async function stageBadRows(
  objects: ObjectStore,
  { source, commit, import: { id, attempt } }: ImportHeader,
  rows: readonly BadRow[],
  arrivedAt: number,
): Promise<string | undefined> {
  if (attempt === undefined) return undefined;
  const records = rows.map((row, index) => ({
    position: `${attempt}.${index}`,
    arrivedAt,
    importId: id,
    ...rejectOf(row),
  }));
  return setAside(objects, { source, log: DIRECT_LOG, records, awaits: { commit, attempt } });
}

/** Once an import has its commit: deletes what other attempts at that commit staged. */
export async function dropOtherAttempts(objects: ObjectStore, { source, commit, import: { attempt } }: ImportHeader) {
  if (attempt === undefined) return;
  const own = attemptPrefix(source, { commit, attempt });
  const staged = await objects.list(importRejectsPrefix(source, commit));
  await objects.delete(staged.map(({ key }) => key).filter((key) => !key.startsWith(own)));
}

/** Those of a committed import that still wait as it left them. */
export async function readBadRows(objects: ObjectStore, { source, commit, import: { attempt } }: ImportHeader) {
  const rows: BadRow[] = [];
  for (const { key } of attempt === undefined ? [] : await objects.list(attemptPrefix(source, { commit, attempt }))) {
    const bytes = await objects.get(key);
    for (const { reason, data } of bytes ? decodeDocument<RejectFile>(bytes, key).records : []) {
      const [place = '', ...rest] = reason.split(SEPARATOR);
      rows.push({ place, reason: rest.join(SEPARATOR), text: Buffer.from(data, 'base64').toString() });
    }
  }
  return rows;
}

/** Files with no usable row make no commit. Their content names their rejects, so another run adds none. */
export async function setAsideUnusable(
  objects: ObjectStore,
  { source, hashes, arrivedAt }: { source: string; hashes: readonly string[]; arrivedAt: number },
  rows: readonly BadRow[],
): Promise<void> {
  const files = hashes.toSorted();
  const copies = new Map<string, number>();
  const records = rows.map((row) => {
    copies.set(row.text, (copies.get(row.text) ?? 0) + 1);
    return { position: digest([files, row.text, copies.get(row.text)]), arrivedAt, importId: null, ...rejectOf(row) };
  });
  await setAside(objects, { source, log: DIRECT_LOG, records });
}
