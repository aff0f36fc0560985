import { readHeader } from '../../../storage/history/commit-file.js';
import type { CommitHeader, ImportInfo } from '../../../storage/history/header.js';
import { commitKey, IMPORT_LOG } from '../../../storage/history/keys.js';
import { listAllFiles } from '../../../storage/history/listing.js';
import { listRevisions, type Undo } from '../../../storage/history/revisions.js';
import type { ObjectStore } from '../../../storage/ports.js';
import { mapAll } from '../../../storage/support/map-all.js';

export type StoredImport = CommitHeader & { readonly import: ImportInfo; readonly undo: Undo | undefined };

/** Oldest first. The import log is never compacted, so each import keeps its own header. */
export async function listImports(objects: ObjectStore, source: string): Promise<StoredImport[]> {
  const files = await listAllFiles(objects, source, IMPORT_LOG);
  const headers = await mapAll(files, ({ key }) => readHeader(objects, key), { concurrency: 32 });
  const undos = new Map((await listRevisions(objects, source, 'undo')).map((undo) => [undo.import.commit, undo]));
  return headers.flatMap((header) =>
    header?.import ? [{ ...header, import: header.import, undo: undos.get(header.commit) }] : [],
  );
}

/** The import that a commit of the import log holds, if it is there and is not an empty one. */
export async function readImport(objects: ObjectStore, source: string, commit: number) {
  const header = await readHeader(objects, commitKey(source, IMPORT_LOG, commit));
  return header?.import && { ...header, import: header.import };
}
