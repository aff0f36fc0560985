/** Bytes of any size in the online store, as parts that are written once and read in one round trip. */
import type { OnlineItem, OnlineWrite } from './ports.js';

/** Well under DynamoDB's 400 KB. */
const PART_BYTES = 128 * 1024;

export const partCount = (bytes: Uint8Array): number => Math.max(1, Math.ceil(bytes.length / PART_BYTES));

export function partKeys(key: string, parts: number): string[] {
  return Array.from({ length: parts }, (_, part) => `${key}.${part}`);
}

export function partWrites(key: string, bytes: Uint8Array, expiresAt?: number): OnlineWrite[] {
  return partKeys(key, partCount(bytes)).map((partKey, part) => ({
    key: partKey,
    data: bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES),
    version: '0',
    expiresAt,
  }));
}

/** Undefined when any part is missing. */
export function joinParts(parts: readonly (OnlineItem | undefined)[]): Uint8Array | undefined {
  if (parts.includes(undefined)) return undefined;
  return parts.length === 1 ? parts[0]!.data : Buffer.concat(parts.map((part) => part!.data));
}
