/**
 * Checks an LMDB data file with plain reads. LMDB maps the file and trusts it, so damage would end the process with a
 * signal. The layout is that of mdb.c, on a 64-bit little-endian machine.
 */
import { fstatSync, readSync } from 'node:fs';

const MAGIC = 0xbeefc0de;
const DATA_VERSION = 2;
const PAGE = { number: 0, flags: 18, lower: 20, upper: 22, header: 24 };
const META = { magic: 24, version: 28, pageSize: 48, flags: 52, roots: [88, 136], last: 144, commit: 152, size: 168 };
const NODE = { flags: 4, keySize: 6, header: 8 };
const [BRANCH, LEAF, OVERFLOW] = [1, 2, 4];
const ON_OVERFLOW_PAGES = 1;
const NOT_FLUSHED = 0x1000;
const NO_PAGE = 2 ** 64;

/** Where the trees of one commit start. */
export interface Meta {
  readonly pageSize: number;
  readonly lastPage: number;
  readonly commit: number;
  readonly roots: readonly number[];
  readonly isFlushed: boolean;
}

const wide = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

const header = Buffer.alloc(META.size);

function metaAt(fd: number, offset: number): Meta & { readonly isMarked: boolean } {
  const isWhole = readSync(fd, header, 0, META.size, offset) === META.size;
  return {
    isMarked:
      isWhole && header.readUInt32LE(META.magic) === MAGIC && header.readUInt16LE(META.version) === DATA_VERSION,
    pageSize: header.readUInt32LE(META.pageSize),
    lastPage: wide(header, META.last),
    commit: wide(header, META.commit),
    roots: META.roots.map((at) => wide(header, at)).filter((root) => root !== NO_PAGE),
    isFlushed: (header.readUInt16LE(META.flags) & NOT_FLUSHED) === 0,
  };
}

/** The later of the two meta pages, or nothing if the file does not start with them. */
export function newestMeta(fd: number): Meta | undefined {
  const first = metaAt(fd, 0);
  const { pageSize } = first;
  if (!first.isMarked || pageSize < 512 || pageSize > 65_536 || pageSize & (pageSize - 1)) return undefined;
  const second = metaAt(fd, pageSize);
  if (!second.isMarked || second.pageSize !== pageSize) return undefined;
  return second.commit > first.commit ? second : first;
}

/** Adds a branch's children to `pending`. `pages` is how many the file has. */
function isSoundPage(page: Buffer, number: number, pages: number, pending: number[]): boolean {
  const kind = page.readUInt16LE(PAGE.flags) & (BRANCH | LEAF | OVERFLOW);
  const lower = PAGE.header + page.readUInt16LE(PAGE.lower);
  const upper = PAGE.header + page.readUInt16LE(PAGE.upper);
  if (wide(page, PAGE.number) !== number || (kind !== BRANCH && kind !== LEAF)) return false;
  if (lower > upper || upper > page.length) return false;
  for (let slot = PAGE.header; slot + 1 < lower; slot += 2) {
    const node = PAGE.header + page.readUInt16LE(slot);
    if (node < upper || node + NODE.header > page.length) return false;
    const size = page.readUInt32LE(node);
    const flags = page.readUInt16LE(node + NODE.flags);
    const data = node + NODE.header + page.readUInt16LE(node + NODE.keySize);
    if (data === node + NODE.header && kind === LEAF) return false;
    if (kind === BRANCH) {
      if (data > page.length) return false;
      pending.push(size + flags * 2 ** 32);
    } else if (flags === ON_OVERFLOW_PAGES) {
      if (data + 8 > page.length || wide(page, data) + (PAGE.header + size) / page.length > pages) return false;
    } else if (flags !== 0 || data + size > page.length) return false;
  }
  return true;
}

function areSoundTrees(fd: number, { pageSize, lastPage, roots }: Meta, mostPages: number): boolean {
  const pages = Math.min(Math.floor(fstatSync(fd).size / pageSize), lastPage + 1);
  // The last pages can be free and never written, so only the trees tell whether a short file has lost any.
  const budget = pages <= lastPage ? Infinity : mostPages;
  const page = Buffer.alloc(pageSize);
  const pending = [...roots];
  for (let index = 0; index < Math.min(pending.length, budget); index++) {
    const number = pending[index]!;
    if (number >= pages || pending.length > pages) return false;
    readSync(fd, page, 0, pageSize, number * pageSize);
    if (!isSoundPage(page, number, pages, pending)) return false;
  }
  return true;
}

/** Whether every page that LMDB can reach is well formed. It looks at `mostPages` of them, from the roots down. */
export function isSound(fd: number, mostPages: number): boolean {
  const meta = newestMeta(fd);
  if (!meta) return false;
  if (areSoundTrees(fd, meta, mostPages)) return true;
  // Another process is writing, and has used the pages again.
  if (newestMeta(fd)?.commit !== meta.commit) return true;
  // After a power cut, LMDB goes back to the last commit that was flushed, which it notes halfway through page 0.
  const flushed = metaAt(fd, meta.pageSize / 2);
  const mayGoBack = !meta.isFlushed && flushed.commit > 0 && flushed.commit < meta.commit;
  return mayGoBack && areSoundTrees(fd, { ...flushed, pageSize: meta.pageSize }, mostPages);
}
