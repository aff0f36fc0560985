/** Keeps LMDB away from files that are damaged, before it opens them and while it has them open. */
import fs from 'node:fs';
import { endianness } from 'node:os';
import path from 'node:path';
import { HeadwaterError } from '../../kernel/errors.js';
import { explainDiskError } from '../../storage/support/disk-errors.js';
import { isSound, newestMeta } from './lmdb-pages.js';

/** How much is checked of a file that only Headwater has changed. Any other is checked whole. */
const QUICK_PAGES = 512;
const LOCK_BYTES = 16 * 1024;
const RECHECK_MS = 1;
const STAMP_DELAY_MS = 200;
const KNOWS_LAYOUT = endianness() === 'LE' && process.arch.endsWith('64');
/** MDB_PAGE_NOTFOUND, MDB_CORRUPTED, MDB_PANIC, MDB_INVALID, MDB_CURSOR_FULL and MDB_BAD_TXN. */
const DAMAGE_CODES: readonly unknown[] = [-30797, -30796, -30795, -30793, -30787, -30782];

const statOf = (file: string) => fs.statSync(file, { throwIfNoEntry: false });

export class LmdbFiles {
  readonly #data: string;
  readonly #lock: string;
  /** Holds the data file's identity and time as Headwater last left it. */
  readonly #stamp: string;
  #fd: number | undefined;
  #seen: { file: string; ino: number; size: number }[] = [];
  #commit = 0;
  #checkedAt = 0;
  #stampTimer: NodeJS.Timeout | undefined;
  /** Once set, the map must not be touched again. */
  lost: HeadwaterError | undefined;

  constructor(private readonly folder: string) {
    this.#data = path.join(folder, 'data.mdb');
    this.#lock = path.join(folder, 'lock.mdb');
    this.#stamp = path.join(folder, 'checked');
  }

  #damage(what: string, file = this.#data): HeadwaterError {
    const remedy = `Delete ${JSON.stringify(this.folder)} and run "headwater rebuild", which restores it from history.`;
    return new HeadwaterError('corrupt_data', `The online store's file ${JSON.stringify(file)} ${what}. ${remedy}`);
  }

  #identity(): string {
    const stats = statOf(this.#data);
    return `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`.padEnd(64);
  }

  #writeStamp(): void {
    try {
      fs.writeFileSync(this.#stamp, this.#identity());
    } catch {
      // The next process checks the whole file.
    }
  }

  /** Checks the files, and has `open` map them. */
  open<T>(open: () => T): T {
    try {
      fs.mkdirSync(this.folder, { recursive: true });
      for (const file of [this.#data, this.#lock]) {
        if (statOf(file)?.isFile() === false) throw this.#damage('is not a file', file);
        fs.accessSync(statOf(file) ? file : this.folder, fs.constants.R_OK | fs.constants.W_OK);
      }
      // LMDB would map a sparse file, which faults on a full disk.
      if (!statOf(this.#lock)?.size) fs.writeFileSync(this.#lock, Buffer.alloc(LOCK_BYTES));
      if (statOf(this.#data)?.size) this.#checkPages();
      else this.#checkNew();
      const opened = open();
      this.#fd ??= fs.openSync(this.#data, 'r');
      this.#seen = [this.#data, this.#lock].map((file) => ({ file, ino: statOf(file)!.ino, size: 1 }));
      this.check();
      return opened;
    } catch (error) {
      if (this.#fd !== undefined) fs.closeSync(this.#fd);
      throw this.explain(error);
    }
  }

  #checkPages(): void {
    this.#fd = fs.openSync(this.#data, 'r');
    const isOurs = statOf(this.#stamp) && fs.readFileSync(this.#stamp, 'latin1') === this.#identity();
    if (KNOWS_LAYOUT && !isSound(this.#fd, isOurs ? QUICK_PAGES : Infinity)) throw this.#damage('is damaged');
    if (!isOurs) this.#writeStamp();
  }

  /** LMDB takes an empty file for a new store, and does not survive a failure to write its first pages. */
  #checkNew(): void {
    if (statOf(this.#data) && statOf(this.#stamp)) throw this.#damage('has been emptied');
    try {
      fs.writeFileSync(this.#stamp, Buffer.alloc(LOCK_BYTES));
    } finally {
      fs.rmSync(this.#stamp, { force: true });
    }
  }

  #findLoss(): HeadwaterError | undefined {
    for (const seen of this.#seen) {
      const now = statOf(seen.file);
      if (now?.ino !== seen.ino) {
        const what = `${JSON.stringify(seen.file)} was ${now ? 'replaced' : 'removed'} while the store was open`;
        const remedy = 'Start the command again. If the store has kept its history, run "headwater rebuild" first.';
        return new HeadwaterError('corrupt_data', `The online store's file ${what}. ${remedy}`);
      }
      if (now.size < seen.size) return this.#damage('was cut short while the store was open', seen.file);
      seen.size = now.size;
    }
    if (!KNOWS_LAYOUT) return undefined;
    const commit = newestMeta(this.#fd!)?.commit ?? -1;
    if (commit < this.#commit) return this.#damage('was overwritten while the store was open');
    this.#commit = commit;
    return undefined;
  }

  /** Throws unless the files are still the ones that were mapped. Call it before each use. */
  check(): void {
    const now = performance.now();
    if (!this.lost && this.#fd !== undefined && now - this.#checkedAt >= RECHECK_MS) {
      this.#checkedAt = now;
      this.lost = this.#findLoss();
    }
    if (this.lost) throw this.lost;
  }

  /** Words an error of LMDB's. */
  explain(error: unknown): unknown {
    if (!DAMAGE_CODES.includes((error as { code?: unknown } | undefined)?.code))
      return explainDiskError(error, this.#data);
    fs.rmSync(this.#stamp, { force: true });
    this.lost ??= this.#damage('is damaged');
    return this.lost;
  }

  noteWrite(): void {
    this.#stampTimer ??= setTimeout(() => {
      this.#stampTimer = undefined;
      if (!this.lost) this.#writeStamp();
    }, STAMP_DELAY_MS).unref();
  }

  close(): void {
    clearTimeout(this.#stampTimer);
    if (this.#stampTimer && !this.lost) this.#writeStamp();
    if (this.#fd !== undefined) fs.closeSync(this.#fd);
    this.#fd = undefined;
  }
}
