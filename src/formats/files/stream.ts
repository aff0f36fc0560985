/** Turns a pipe into files for the reader, without making JSON Lines wait for its end. */
import { appendFile, rm, writeFile } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { LIMITS } from '../../kernel/limits.js';
import { scratchPath } from '../../storage/support/scratch.js';
import { countLines } from './decode.js';
import type { InputFile } from './inputs.js';
import { emptyError } from './problems.js';
import { tooLongError } from './split.js';

/** How long a line waits for others to join it. */
const GATHER_MS = 250;
const PRIVATE = { mode: 0o600 };
const CHUNK_BYTES = 32 * 1024 * 1024;
/** No character takes more than three bytes for each place that it has in a string. */
const LONGEST_LINE_BYTES = 3 * LIMITS.fileRecordCharacters;
/** A whole object on the first line, or after one bad line. The mark is UTF-8's, as Latin-1 shows it. */
const JSON_LINES = /^(?:\xef\xbb\xbf)?\s*(?:[^[\s\xef][^\r\n]*\r?\n)?\{ *["}][^\r\n]*\}[ \t]*\r?(?:\n|$)/;

/** The bytes in runs, each as soon as it has waited or is large. A run ends with a line, if it can. */
async function* runsOf(input: Readable): AsyncGenerator<Buffer> {
  const chunks: AsyncIterator<Buffer> = input[Symbol.asyncIterator]();
  let held: Buffer[] = [];
  let size = 0;
  let due: Promise<undefined> | undefined;
  let next = chunks.next();
  for (;;) {
    const arrived = await (due ? Promise.race([due, next]) : next);
    if (arrived?.done) break;
    if (arrived) {
      held.push(arrived.value);
      size += arrived.value.length;
      if (arrived.value.includes('\n')) due ??= sleep(GATHER_MS, undefined, { ref: false });
      next = chunks.next();
      // A failure while a run is being used is thrown by the next wait.
      next.catch(() => undefined);
      if (size <= (due ? CHUNK_BYTES : LONGEST_LINE_BYTES)) continue;
    }
    const bytes = Buffer.concat(held);
    const end = bytes.lastIndexOf('\n') + 1 || bytes.length;
    [held, size, due] = [[bytes.subarray(end)], bytes.length - end, undefined];
    yield bytes.subarray(0, end);
  }
  yield Buffer.concat(held);
}

/**
 * JSON Lines come in chunks, as they arrive. Any other format comes as one file at the end, because its separator,
 * decimal mark and date order are settled from all of it. A file lasts until the next is asked for.
 */
export async function* fileChunks(input: Readable, name: string, scratch: string): AsyncGenerator<InputFile> {
  const file = { path: scratchPath(scratch), name };
  let isLines: boolean | undefined;
  let line = 1;
  try {
    for await (const bytes of runsOf(input)) {
      if (isLines !== false && bytes.length > LONGEST_LINE_BYTES && !/[\r\n]/.test(bytes.toString('latin1')))
        throw tooLongError(name, line);
      const text = isLines === false ? '' : bytes.toString('latin1');
      const isBlank = !/\S/.test(text);
      if (!isBlank) isLines ??= JSON_LINES.test(text);
      if (!isLines) await appendFile(file.path, bytes, PRIVATE);
      else if (!isBlank) {
        await writeFile(file.path, bytes, PRIVATE);
        yield { ...file, streamLine: line };
      }
      line += countLines(text);
    }
    if (isLines === undefined) throw emptyError(name);
    if (!isLines) yield file;
  } finally {
    input.destroy();
    await rm(file.path, { force: true });
  }
}
