import { setFlagsFromString } from 'node:v8';

/**
 * For a command that streams columns through typed arrays. Every few megabytes of those would start V8 marking the
 * whole heap in the background, to spare it pauses that a batch job does not mind, at a fifth of its processor time.
 */
export function favourThroughput(): void {
  setFlagsFromString('--no-incremental-marking');
}
