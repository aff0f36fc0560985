import path from 'node:path';
import type { InputFile } from './inputs.js';
import { invalid } from './problems.js';

export type Format = 'csv' | 'json' | 'parquet' | 'xlsx';

/** By the first bytes, in hex. */
const UNSUPPORTED = {
  d0cf11e0: 'an .xls workbook, or one with a password',
  '28b52ffd': 'compressed with zstd',
  fd377a58: 'compressed with xz',
  '425a683931415926': 'compressed with bzip2',
  '4f626a01': 'an Avro file',
  '4152524f57310000': 'an Arrow file',
  '53514c69746520666f726d6174': 'a SQLite database',
  '255044462d': 'a PDF file',
};

export const extensionOf = (name: string): string => path.extname(name.toLowerCase().replace(/\.gz$/, '')).slice(1);

/** Binary formats are known by their first bytes, and text by its extension or else its first character. */
export function formatOf(file: InputFile, head: Buffer, text: string): Format {
  if (file.streamLine !== undefined) return 'json';
  const extension = extensionOf(file.name);
  const start = head.toString('hex', 0, 16);
  if (start.startsWith('504b0304')) return 'xlsx';
  if (/^504152(31|45)/.test(start) && head.includes(0)) return 'parquet';
  const what = Object.entries(UNSUPPORTED).find(([magic]) => start.startsWith(magic))?.[1];
  if (what) throw invalid(`${file.name} is ${what}. Save it as CSV, JSON Lines, Parquet or .xlsx; gzip is read too.`);
  if (extension === 'parquet' || extension === 'xlsx') {
    throw invalid(`${file.name} is not a ${extension} file, whatever its name says. Export it again, or rename it.`);
  }
  if (['json', 'jsonl', 'ndjson'].includes(extension) || /^\s*(?:\[\s*)?\{\s*["}]/.test(text)) return 'json';
  return /^\s*\[\s*\]\s*$/.test(text) ? 'json' : 'csv';
}
