import { tmpdir } from 'node:os';
import type { Clock } from '../../storage/ports.js';
import type { Store } from '../../storage/store.js';
import { S3Store, s3Client } from '../aws/s3-store.js';
import { readableStore } from './readable-store.js';

export function deployedStore(table: string, bucket: string, clock?: Clock): Store {
  return { ...readableStore(table, undefined, clock), objects: new S3Store(s3Client(), bucket), scratch: tmpdir() };
}
