import type { PageRef } from '../../kernel/online/nodes.js';
import { joinParts } from '../blobs.js';
import type { OnlineStore } from '../ports.js';
import { pageKeys } from './keys.js';

/** Reads pages in one round trip. Undefined if any is gone, as a page is some time after a write replaces it. */
export async function readPages(
  online: OnlineStore,
  pages: readonly { readonly prefix: string; readonly page: PageRef }[],
): Promise<Uint8Array[] | undefined> {
  if (pages.length === 0) return [];
  const keysByPage = pages.map(({ prefix, page }) => pageKeys(prefix, page));
  const keys = [...new Set(keysByPage.flat())];
  const items = await online.get(keys);
  const byKey = new Map(keys.map((key, index) => [key, items[index]]));
  const found = keysByPage.map((parts) => joinParts(parts.map((key) => byKey.get(key))));
  return found.includes(undefined) ? undefined : (found as Uint8Array[]);
}
