/** Files that `dev` carries itself, where a deployment gives a signed URL. */
import { createWriteStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Context } from 'hono';
import type { Store } from '../../storage/store.js';
import { scratchPath } from '../../storage/support/scratch.js';

export async function scratchFile({ scratch }: Store): Promise<string> {
  await mkdir(scratch, { recursive: true });
  return scratchPath(scratch);
}

export async function receiveFile(context: Context, store: Store, key: string): Promise<Response> {
  const file = await scratchFile(store);
  try {
    await pipeline(context.req.raw.body ?? [], createWriteStream(file));
    await store.objects.put(key, { file });
  } finally {
    await rm(file, { force: true });
  }
  return context.body(null, 200);
}
