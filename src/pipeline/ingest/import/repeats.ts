/**
 * Says which files were imported before, without reading every import's header. An online item for each file's hash
 * lists its imports. The items are made from the headers, so a store that lacks them gains them on its next import.
 */
import { readDocument, readDocuments, updateDocument } from '../../../storage/documents.js';
import { listRevisions } from '../../../storage/history/revisions.js';
import type { Store } from '../../../storage/store.js';
import { mapAll } from '../../../storage/support/map-all.js';
import type { NextCommit } from '../log/commit.js';
import { readImport } from './list.js';

interface Imported {
  readonly by: readonly { readonly commit: number; readonly epoch: number }[];
}

const hashKey = (source: string, hash: string): string => `log/${source}/imported/${hash}`;
/** Says up to which commit the items are complete. */
export const hashedKey = (source: string): string => `log/${source}/hashed`;

async function recordHashes(store: Store, source: string, last: number): Promise<void> {
  const { through = 0 } = (await readDocument<{ through: number }>(store.online, hashedKey(source))) ?? {};
  if (through >= last) return;
  async function record(commit: number): Promise<void> {
    const header = await readImport(store.objects, source, commit);
    const add = ({ hash }: { hash: string }) =>
      updateDocument<Imported>(store, hashKey(source, hash), ({ by } = { by: [] }) =>
        by.some((each) => each.commit === commit) ? undefined : { by: [...by, { commit, epoch: header!.epoch }] },
      );
    await mapAll(header?.import.files ?? [], add, { concurrency: 8 });
  }
  const commits = Array.from({ length: last - through }, (_, index) => through + 1 + index);
  await mapAll(commits, record, { concurrency: 8 });
  await updateDocument<{ through: number }>(store, hashedKey(source), (old) =>
    (old?.through ?? 0) >= last ? undefined : { through: last },
  );
}

/** Those of the hashes that an import holds which is from epoch `since` on, and has not been undone. */
export async function importedHashes(store: Store, next: NextCommit, hashes: readonly string[], since: number) {
  const { source } = next;
  await recordHashes(store, source, next.previous.commit);
  const distinct = [...new Set(hashes)];
  const keys = distinct.map((hash) => hashKey(source, hash));
  const found = (await readDocuments<Imported>(store.online, keys)).map(
    (imported) => imported?.by.filter(({ epoch }) => epoch >= since) ?? [],
  );
  const undos = found.some((by) => by.length > 0) ? await listRevisions(store.objects, source, 'undo') : [];
  const undone = new Set(undos.map((undo) => undo.import.commit));
  return new Set(distinct.filter((_, index) => found[index]!.some(({ commit }) => !undone.has(commit))));
}
