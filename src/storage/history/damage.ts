/** Errors for a stored file that is not as it was written. They name its key, and never a working copy. */
import { HeadwaterError } from '../../kernel/errors.js';
import { commitKey } from './keys.js';

const REMEDY =
  'Restore it from a backup and run "headwater verify", or give it up with "headwater rebuild --accept-loss".';

export class DamagedFile extends HeadwaterError {
  /** `fault` follows the key, as in "is empty". */
  constructor(
    readonly key: string,
    fault: string,
  ) {
    super('corrupt_data', `The store's file ${key} ${fault}. ${REMEDY}`);
  }
}

export function missingCommits(source: string, log: string, first: number, last = first): DamagedFile {
  const fault = first === last ? 'is missing' : `is missing, or the files of commits ${first} to ${last} are`;
  return new DamagedFile(commitKey(source, log, first, last), fault);
}

/** Gives damage as a result. Any other failure is thrown. */
export async function orDamage<T>(work: Promise<T>): Promise<T | DamagedFile> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof DamagedFile) return error;
    throw error;
  }
}
