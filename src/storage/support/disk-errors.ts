import { HeadwaterError, messageOf } from '../../kernel/errors.js';

/** By the system's words for each fault, which Node, DuckDB and LMDB all pass on. */
const FAULTS: readonly [words: RegExp, cause: string, remedy: string][] = [
  [/no space left on device|disk quota exceeded|ENOSPC|EDQUOT/i, 'the disk is full', 'Make room on it'],
  [/file too large/i, 'the file would pass the size limit of the disk or the process', 'Raise the limit'],
  [/read-only file system/i, 'the disk is read-only', 'Make it writable'],
  [/permission denied|operation not permitted/i, 'permission is denied', 'Give this user access'],
  [/input\/output error|i\/o error/i, 'the disk failed or is full', 'Check it, make room on it'],
];

/** Words a fault of the local disk, and gives any other error back as it is. `file` is the one that was in use. */
export function explainDiskError(error: unknown, file?: string): unknown {
  if (error instanceof HeadwaterError || !(error instanceof Error)) return error;
  const { code, syscall, path } = error as NodeJS.ErrnoException;
  const message = messageOf(error);
  const isFromDisk = syscall
    ? !/^(?:connect|listen)/.test(syscall)
    : typeof code === 'number' || /IO Error/.test(message);
  const [, cause, remedy] = (isFromDisk && FAULTS.find(([words]) => words.test(message))) || [];
  if (!cause) return error;
  const place = file ?? path ?? /"([^"]+)"/.exec(message)?.[1];
  const text = `${place ? JSON.stringify(place) : 'A file'} cannot be used: ${cause}. ${remedy}, and try again.`;
  return new HeadwaterError('unavailable', text, { cause: error });
}
