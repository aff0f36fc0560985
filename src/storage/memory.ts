/** Both stores in memory, for running the pipeline where nothing is to be kept. */
import { readFile, writeFile } from 'node:fs/promises';
import type {
  Clock,
  ListingPart,
  ObjectBody,
  ObjectPart,
  ObjectStore,
  OnlineLimits,
  OnlineStore,
  OnlineWrite,
} from './ports.js';

const SCAN_PAGE = 1000;

export class MemoryOnlineStore implements OnlineStore {
  readonly items = new Map<string, OnlineWrite>();
  reads = 0;
  bytesWritten = 0;

  constructor(readonly limits: OnlineLimits) {}

  async get(keys: readonly string[]) {
    if (new Set(keys).size < keys.length) throw new Error('A read names a key twice.');
    this.reads++;
    return keys.map((key) => this.items.get(key));
  }

  async put(writes: readonly OnlineWrite[]) {
    return writes.map((write) => {
      if (write.expected !== undefined && (this.items.get(write.key)?.version ?? null) !== write.expected) return false;
      this.items.set(write.key, write);
      this.bytesWritten += write.data.length;
      return true;
    });
  }

  async expire(keys: readonly string[], expiresAt: number) {
    for (const key of keys) if (this.items.has(key)) this.items.set(key, { ...this.items.get(key)!, expiresAt });
  }

  async delete(keys: readonly string[]) {
    for (const key of keys) this.items.delete(key);
  }

  async *scan(prefix: string, cursor = '') {
    const keys = [...this.items.keys()].filter((key) => key.startsWith(prefix) && key > cursor).sort();
    while (keys.length > SCAN_PAGE) {
      const page = keys.splice(0, SCAN_PAGE);
      yield { keys: page, cursor: page.at(-1) };
    }
    yield { keys };
  }

  /** Deletes at once all that a TTL could. */
  deleteExpired(now: number) {
    for (const [key, { expiresAt = Infinity }] of this.items) if (expiresAt <= now) this.items.delete(key);
  }
}

export class MemoryObjectStore implements ObjectStore {
  readonly objects = new Map<string, { bytes: Uint8Array; modifiedAt: number }>();

  constructor(private readonly clock: Clock) {}

  async get(key: string, { lastBytes = Infinity, range }: ObjectPart = {}) {
    return this.objects.get(key)?.bytes.subarray(range?.[0] ?? -lastBytes, range?.[1]);
  }

  async download(key: string, file: string) {
    const object = this.objects.get(key);
    if (object) await writeFile(file, object.bytes);
    return object !== undefined;
  }

  async #object(body: ObjectBody) {
    return { bytes: 'file' in body ? await readFile(body.file) : body, modifiedAt: this.clock.now() };
  }

  async put(key: string, body: ObjectBody) {
    this.objects.set(key, await this.#object(body));
  }

  async create(key: string, body: ObjectBody) {
    const object = await this.#object(body);
    return !this.objects.has(key) && Boolean(this.objects.set(key, object));
  }

  async delete(keys: readonly string[]) {
    for (const key of keys) this.objects.delete(key);
  }

  async list(prefix: string, { after = '', limit }: ListingPart = {}) {
    return [...this.objects]
      .filter(([key]) => key.startsWith(prefix) && key > after)
      .map(([key, { bytes, modifiedAt }]) => ({ key, size: bytes.length, modifiedAt }))
      .sort((a, b) => (a.key < b.key ? -1 : 1))
      .slice(0, limit);
  }

  async folders(prefix: string) {
    const paths = [...this.objects.keys()]
      .filter((key) => key.startsWith(prefix))
      .sort()
      .map((key) => key.slice(prefix.length).split('/'));
    return [...new Set(paths.filter((parts) => parts.length > 1).map(([folder]) => folder!))];
  }
}
