import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { byteChunks, headOf, headText, isGzip } from '../decode.js';
import { formatOf } from '../format.js';
import type { InputFile } from '../inputs.js';
import { unreadable } from '../problems.js';
import { openCsv } from './csv.js';
import { openJson } from './json.js';
import { openParquet } from './parquet.js';
import { type Part, type ReadContext, scratchCopy } from './part.js';

/** The content as a plain file that can be read twice: a pipe is kept, and gzip is unpacked and so checked whole. */
async function plainFile({ workspace }: ReadContext, given: InputFile): Promise<InputFile> {
  try {
    const isFile = (await stat(given.path)).isFile();
    const file = isFile ? given : { ...given, path: await scratchCopy(workspace, createReadStream(given.path)) };
    return (await isGzip(file)) ? { ...file, path: await scratchCopy(workspace, byteChunks(file)) } : file;
  } catch (error) {
    throw unreadable(given.name, error);
  }
}

/** Nothing, for an empty file. */
export async function openPart(context: ReadContext, given: InputFile): Promise<Part | undefined> {
  const file = await plainFile(context, given);
  const head = await headOf(file);
  const start = await headText(head, context.options);
  if (start.trim() === '' && head.length < 1024) return undefined;
  switch (formatOf(file, head, start)) {
    case 'csv':
      return openCsv(context, file, head, start);
    case 'json':
      return openJson(context, file, head, start);
    case 'parquet':
      return openParquet(context, file);
    case 'xlsx':
      return (await import('./xlsx.js')).openXlsx(context, file);
  }
}
