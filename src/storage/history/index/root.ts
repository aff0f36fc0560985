/** How the index is stored. Each version of its root is created under the next number, only if that is free. */
import { gunzipSync, gzipSync } from 'node:zlib';
import type { StoredColumn } from '../../../kernel/layout.js';
import { decodeDocument, encodeDocument } from '../../documents.js';
import type { ObjectStore } from '../../ports.js';
import { epochName, indexHeadPrefix, indexPagesPrefix } from '../keys.js';
import { type Frontier, LISTING_ATTEMPTS } from '../listing.js';
import { type Note, parseNote } from './notes.js';
import type { Page, ReadPage } from './tree.js';

export interface OpenLog {
  /** The commits of its last indexed file. */
  readonly first: number;
  readonly last: number;
  /** It closes once this is long ago. */
  readonly activeAt: number;
}

export interface Root extends Page {
  /** When the index was begun. */
  readonly since: number;
  readonly open: Readonly<Record<string, OpenLog>>;
  readonly closed: Frontier;
  /** Each set of columns that some file has, by its digest. */
  readonly layouts: Readonly<Record<string, readonly StoredColumn[]>>;
  /** Who wrote the latest versions, this one first. A page of one of them by anyone else was never linked. */
  readonly writers: readonly string[];
  /** The pages that the version before had, and this one has not. */
  readonly dropped: readonly string[];
}

export const EMPTY_ROOT: Root = {
  files: [],
  links: [],
  since: 0,
  open: {},
  closed: {},
  layouts: {},
  writers: [],
  dropped: [],
};

export interface Head {
  /** The highest, or 0 if there is no index. */
  readonly version: number;
  readonly olderRoots: readonly string[];
  readonly notes: readonly Note[];
}

export interface Index extends Head {
  /** `EMPTY_ROOT` if there is none, or it is damaged. */
  readonly root: Root;
  readonly read: ReadPage;
}

export const rootKey = (source: string, version: number): string =>
  `${indexHeadPrefix(source)}root.${epochName(version)}`;

export const pageName = (version: number, writer: string, serial: number): string =>
  `${epochName(version)}.${writer}.${serial}`;

const encode = (page: Page): Uint8Array => gzipSync(encodeDocument(page));

class Unreadable extends Error {}

async function load<T extends Page>(objects: ObjectStore, key: string): Promise<T> {
  const bytes = await objects.get(key);
  let json: Uint8Array;
  try {
    json = gunzipSync(bytes!);
  } catch {
    throw new Unreadable(key);
  }
  return decodeDocument<T>(json, `History index ${key}`);
}

export async function listHead(objects: ObjectStore, source: string): Promise<Head> {
  const keys = (await objects.list(indexHeadPrefix(source))).map(({ key }) => key);
  const roots = keys.filter((key) => /\/root\.\d+$/.test(key));
  const version = Number(roots.pop()?.split('.').at(-1) ?? 0);
  return { version, olderRoots: roots, notes: keys.flatMap((key) => parseNote(key) ?? []) };
}

/** Runs `work` on the newest index, again if that is replaced meanwhile, and on an empty one if it is damaged. */
export async function withIndex<T>(objects: ObjectStore, source: string, work: (index: Index) => Promise<T>) {
  const read: ReadPage = (name) => load(objects, indexPagesPrefix(source) + name);
  for (let attempt = 0, failed = 0; ; attempt++) {
    const head = await listHead(objects, source);
    if (head.version === failed || attempt === LISTING_ATTEMPTS) return work({ ...head, root: EMPTY_ROOT, read });
    try {
      return await work({ ...head, root: await load<Root>(objects, rootKey(source, head.version)), read });
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      failed = head.version;
    }
  }
}

export const writePage = (objects: ObjectStore, source: string, name: string, page: Page): Promise<void> =>
  objects.put(indexPagesPrefix(source) + name, encode(page));

/** Deletes what the newest root has replaced, and the pages of indexers that lost or died. The old roots go last. */
export async function deleteReplaced(objects: ObjectStore, source: string, head: Head, root: Root): Promise<void> {
  const prefix = indexPagesPrefix(source);
  // A root with no forerunner may follow a damaged index, none of whose pages it links.
  const oldest = root.writers.length === 1 ? 0 : head.version - root.writers.length + 1;
  const unlinked = (await objects.list(prefix, { after: prefix + epochName(oldest) })).filter(({ key }) => {
    const [version, writer] = key.slice(prefix.length).split('.');
    return Number(version) <= head.version && writer !== root.writers[head.version - Number(version)];
  });
  const pages = [...root.dropped.map((name) => prefix + name), ...unlinked.map(({ key }) => key)];
  if (pages.length > 0) await objects.delete(pages);
  if (head.olderRoots.length > 0) await objects.delete(head.olderRoots);
}

/** False if another indexer came first, or has already gone further. */
export async function writeRoot(objects: ObjectStore, source: string, version: number, root: Root): Promise<boolean> {
  if (!(await objects.create(rootKey(source, version), encode(root)))) return false;
  // Deleting a root frees its number, so an indexer that stalled can create one that nobody will read.
  const head = await listHead(objects, source);
  if (head.version !== version) return false;
  await deleteReplaced(objects, source, head, root);
  return true;
}
