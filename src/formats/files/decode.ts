/** From a file's bytes to its text: gzip, byte-order marks and encodings. */
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { show } from '../../kernel/errors.js';
import type { InputFile } from './inputs.js';
import { invalid, unreadable } from './problems.js';
import type { ReadOptions } from './types.js';

const HEAD_BYTES = 64 * 1024;
const MARKS = { efbbbf: 'utf-8', fffe0000: 'utf-32le', '0000feff': 'utf-32be', fffe: 'utf-16le', feff: 'utf-16be' };

export async function isGzip(file: InputFile): Promise<boolean> {
  const handle = await open(file.path);
  try {
    return (await handle.read(Buffer.alloc(2), 0, 2, 0)).buffer.toString('hex') === '1f8b';
  } finally {
    await handle.close();
  }
}

export async function* byteChunks(file: InputFile): AsyncGenerator<Buffer> {
  try {
    const gzip = await isGzip(file);
    const stream = createReadStream(file.path, { highWaterMark: HEAD_BYTES });
    // A failure of either stream surfaces in the iteration.
    yield* gzip ? pipeline(stream, createGunzip({ chunkSize: HEAD_BYTES }), () => {}) : stream;
  } catch (error) {
    throw unreadable(file.name, error);
  }
}

/** The start of the content, after any gzip. */
export async function headOf(file: InputFile): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of byteChunks(file)) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= HEAD_BYTES) break;
  }
  return head;
}

/** The encoding that a byte-order mark, the user, or the zero bytes of unmarked UTF-16 state. */
export function statedEncoding(head: Buffer, options: ReadOptions): string | undefined {
  const start = head.toString('hex', 0, 4);
  const marked = Object.entries(MARKS).find(([mark]) => start.startsWith(mark))?.[1];
  if (marked ?? options.encoding) return marked ?? options.encoding;
  if (/^(?:(?!00)..00){2}$/.test(start)) return 'utf-16le';
  return /^(?:00(?!00)..){2}$/.test(start) ? 'utf-16be' : undefined;
}

async function decoderFor(encoding: string): Promise<{ write(bytes: Buffer): string; end(): string | undefined }> {
  if (encoding === 'utf-8') {
    const decoder = new TextDecoder();
    return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() };
  }
  const { default: iconv } = await import('iconv-lite');
  if (iconv.encodingExists(encoding)) return iconv.getDecoder(encoding);
  throw invalid(`--encoding ${show(encoding)} is not known. Use a name such as utf-8, windows-1252 or shift_jis.`);
}

/** The start as text, good enough to tell the format and the layout. */
export async function headText(head: Buffer, options: ReadOptions): Promise<string> {
  const decoder = await decoderFor(statedEncoding(head, options) ?? 'utf-8');
  return decoder.write(head);
}

/** Where the last character starts, if it is not ASCII: a chunk may end in the middle of it. */
function lastCharacter(bytes: Buffer): number {
  for (let index = bytes.length - 1; index >= Math.max(0, bytes.length - 4) && bytes[index]! >= 0x80; index--) {
    if (bytes[index]! >= 0xc0) return index;
  }
  return bytes.length;
}

async function* wholeCharacters(file: InputFile): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of byteChunks(file)) {
    const bytes = Buffer.concat([rest, chunk]);
    rest = bytes.subarray(lastCharacter(bytes));
    yield bytes.subarray(0, bytes.length - rest.length);
  }
  yield rest;
}

/** The first line that is not UTF-8, if any, and whether other lines hold UTF-8 beyond ASCII. */
async function checkUtf8(file: InputFile): Promise<{ badLine: number | undefined; hasUtf8: boolean }> {
  let badLine: number | undefined;
  let hasUtf8 = false;
  let line = 1;
  for await (const bytes of wholeCharacters(file)) {
    const raw = bytes.toString('latin1');
    for (const { 0: run, index } of raw.matchAll(/[\x80-\xff]+/g)) {
      if (!isUtf8(bytes.subarray(index, index + run.length))) badLine ??= line + countLines(raw.slice(0, index));
      else hasUtf8 = true;
      if (hasUtf8 && badLine !== undefined) return { badLine, hasUtf8 };
    }
    line += countLines(raw);
  }
  return { badLine, hasUtf8 };
}

/** The line ends in a text, of any kind. */
export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) if (text[at + 1] !== '\n') count++;
  return count;
}

async function encodingOf(file: InputFile, options: ReadOptions, warn?: (message: string) => void): Promise<string> {
  const stated = statedEncoding(await headOf(file), options);
  if (stated !== undefined && !/^utf-?8$/i.test(stated)) return stated;
  const { badLine, hasUtf8 } = await checkUtf8(file);
  if (badLine === undefined) return 'utf-8';
  const cause = `${file.name}, line ${badLine}: the text is not UTF-8`;
  if (hasUtf8 || stated) throw invalid(`${cause}. Save the file as UTF-8, or name its encoding with --encoding.`);
  warn?.(`${cause}, so the file was read as Windows-1252. If it has another encoding, pass --encoding.`);
  return 'windows-1252';
}

export async function* textChunks(
  file: InputFile,
  options: ReadOptions,
  warn?: (message: string) => void,
): AsyncGenerator<string> {
  const decoder = await decoderFor(await encodingOf(file, options, warn));
  for await (const bytes of byteChunks(file)) yield decoder.write(bytes);
  yield decoder.end() ?? '';
}
