import path from 'node:path';
import { type Context, dataFolderOf } from './context.js';

/** Where another program finds the objects under a prefix: an S3 URL, or a folder. */
export function locationOf({ stack, flags }: Context, prefix: string): string {
  return stack ? `s3://${stack.bucket}/${prefix}` : path.resolve(dataFolderOf(flags), 'objects', prefix);
}
