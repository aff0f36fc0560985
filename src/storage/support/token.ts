import { randomBytes } from 'node:crypto';

const prefix = randomBytes(8).toString('base64url');
let issued = 0;

/** A short string, safe in any key, that no other call in any process returns. */
export function uniqueToken(): string {
  return prefix + (issued++).toString(36);
}
