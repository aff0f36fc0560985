import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import type { SignedUrls } from '../../storage/ports.js';
import { s3Client } from './s3-store.js';

const LIFETIME = { expiresIn: 3600 };

export function signedUrls(Bucket: string): SignedUrls {
  // By default the URL would carry the checksum of an empty body, and refuse any other.
  const client = s3Client({ requestChecksumCalculation: 'WHEN_REQUIRED', responseChecksumValidation: 'WHEN_REQUIRED' });
  return {
    toPut: (Key) => getSignedUrl(client, new PutObjectCommand({ Bucket, Key }), LIFETIME),
    toGet: (Key) => getSignedUrl(client, new GetObjectCommand({ Bucket, Key }), LIFETIME),
  };
}
