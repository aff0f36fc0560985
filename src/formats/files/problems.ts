import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import { explainDiskError } from '../../storage/support/disk-errors.js';
import type { BadRow } from './types.js';

export const invalid = (message: string): HeadwaterError => new HeadwaterError('invalid_input', message);

export const badRowError = ({ place, reason }: BadRow): HeadwaterError =>
  invalid(`${place}: ${reason} To set such rows aside, pass --skip-bad.`);

export const emptyError = (name: string): HeadwaterError => invalid(`${name} is empty. Give a file with rows in it.`);

/** Words a failure of the file system, a decompressor or DuckDB, without the SQL that met it. */
export function unreadable(name: string, error: unknown, remedy = ''): HeadwaterError {
  if (error instanceof HeadwaterError) return error;
  // Reading writes scratch files, and a full disk is not the fault of the input.
  const fault =
    /no space left|quota exceeded|read-only file system|file too large/i.test(messageOf(error)) &&
    explainDiskError(error);
  if (fault instanceof HeadwaterError) return fault;
  const cause = messageOf(error)
    .split('\n')[0]!
    .replace(/^[A-Za-z ]*Error: |\.$/g, '');
  const codec = /Unsupported compression codec ("\w+")/.exec(cause)?.[1];
  const why = codec
    ? `its codec, ${codec}, is not supported. Export it with snappy, gzip or zstd.`
    : `${cause}. ${remedy}`;
  return new HeadwaterError('invalid_input', `${name} cannot be read: ${why.trim()}`, { cause: error });
}
