/** Stores in memory that count what DynamoDB and S3 would bill for each request. */
import { itemOf } from '../../adapters/aws/dynamodb-store.js';
import { MemoryObjectStore, MemoryOnlineStore } from '../../storage/memory.js';
import type { ObjectBody, OnlineWrite } from '../../storage/ports.js';

const WRITE_UNIT_BYTES = 1024;
const READ_UNIT_BYTES = 4096;

/** A number takes a byte for every two significant digits, and one more. */
const numberBytes = (digits: string): number => Math.ceil(digits.replace(/^0+|0+$/g, '').length / 2) + 1;

/** An item's size as DynamoDB counts it: every attribute's name and value. */
export function itemBytes(write: OnlineWrite | undefined): number {
  let bytes = 0;
  for (const [name, { S, B, N }] of Object.entries(write ? itemOf(write) : {})) {
    bytes += name.length + (B?.length ?? (N === undefined ? Buffer.byteLength(S ?? '') : numberBytes(N)));
  }
  return bytes;
}

export class Usage {
  writes = 0;
  writeUnits = 0;
  readUnits = 0;
  /** Of the items written. */
  bytes = 0;
  mostWriteUnits = 0;

  add(other: Usage): this {
    for (const name of ['writes', 'writeUnits', 'readUnits', 'bytes'] as const) this[name] += other[name];
    this.mostWriteUnits = Math.max(this.mostWriteUnits, other.mostWriteUnits);
    return this;
  }
}

export class MeteredOnlineStore extends MemoryOnlineStore {
  #usage = new Map<string, Usage>();

  /** The usage of the keys that start with `prefix`, which is then forgotten. */
  take(prefix: string): Usage {
    const total = new Usage();
    for (const [key, usage] of this.#usage) {
      if (key.startsWith(prefix) && this.#usage.delete(key)) total.add(usage);
    }
    return total;
  }

  #usageOf(key: string): Usage {
    if (!this.#usage.has(key)) this.#usage.set(key, new Usage());
    return this.#usage.get(key)!;
  }

  /** A write is billed by the larger of the old item and the new, even when its condition fails. */
  #bill(key: string, write?: OnlineWrite): void {
    const bytes = itemBytes(write);
    const writeUnits = Math.ceil(Math.max(1, bytes, itemBytes(this.items.get(key))) / WRITE_UNIT_BYTES);
    this.#usageOf(key).add(Object.assign(new Usage(), { writes: 1, writeUnits, bytes, mostWriteUnits: writeUnits }));
  }

  /** Reads are strongly consistent, and a missing item costs a unit too. */
  override get(keys: readonly string[]) {
    for (const key of keys) {
      this.#usageOf(key).readUnits += Math.ceil(Math.max(1, itemBytes(this.items.get(key))) / READ_UNIT_BYTES);
    }
    return super.get(keys);
  }

  override put(writes: readonly OnlineWrite[]) {
    for (const write of writes) this.#bill(write.key, write);
    return super.put(writes);
  }

  override expire(keys: readonly string[], expiresAt: number) {
    for (const key of keys) this.#bill(key);
    return super.expire(keys, expiresAt);
  }

  override delete(keys: readonly string[]) {
    for (const key of keys) this.#bill(key);
    return super.delete(keys);
  }
}

export class MeteredObjectStore extends MemoryObjectStore {
  /** S3 prices a listing as a put. */
  usage = { puts: 0, gets: 0, bytes: 0 };

  #bill(body?: ObjectBody): void {
    this.usage.puts++;
    if (body instanceof Uint8Array) this.usage.bytes += body.length;
  }

  override get(key: string, options?: { lastBytes?: number }) {
    this.usage.gets++;
    return super.get(key, options);
  }

  override put(key: string, body: ObjectBody) {
    this.#bill(body);
    return super.put(key, body);
  }

  override create(key: string, body: ObjectBody) {
    this.#bill(body);
    return super.create(key, body);
  }

  override list(prefix: string) {
    this.#bill();
    return super.list(prefix);
  }
}
