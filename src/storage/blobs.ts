/** Bytes of any size in the online store, as parts that are written once and read in one round trip. */
import type { OnlineItem, OnlineLimits, OnlineWrite } from './ports.js';

export function partKeys(key: string, parts: number): string[] {
  return Array.from({ length: parts }, (_, part) => `${key}.${part}`);
}

export function partWrites(
  { partBytes }: OnlineLimits,
  key: string,
  bytes: Uint8Array,
  expiresAt?: number,
): OnlineWrite[] {
  return partKeys(key, Math.max(1, Math.ceil(bytes.length / partBytes))).map((partKey, part) => ({
    key: partKey,
    data: bytes.subarray(part * partBytes, (part + 1) * partBytes),
    version: '0',
    expiresAt,
  }));
}

/** Undefined when any part is missing. */
export function joinParts(parts: readonly (OnlineItem | undefined)[]): Uint8Array | undefined {
  if (parts.includes(undefined)) return undefined;
  return parts.length === 1 ? parts[0]!.data : Buffer.concat(parts.map((part) => part!.data));
}
