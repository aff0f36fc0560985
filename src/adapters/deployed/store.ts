import { tmpdir } from 'node:os';
import type { Store } from '../../storage/store.js';
import { S3Store, s3Client } from '../aws/s3-store.js';
import { readableStore } from './readable-store.js';

export function deployedStore(table: string, bucket: string): Store {
  return { ...readableStore(table), objects: new S3Store(s3Client(), bucket), scratch: tmpdir() };
}
