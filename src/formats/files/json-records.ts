/** Cuts JSON Lines, a JSON array or a run of pretty-printed values into the text of each record. */
import { countLines, textChunks } from './decode.js';
import type { InputFile } from './inputs.js';
import { invalid } from './problems.js';
import type { ReadOptions } from './types.js';

export interface JsonRecord {
  readonly text: string;
  /** The file, and the line on which the record starts. */
  readonly place: string;
}

const TOKEN = /"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"?|[{}[\]]|[\r\n]+[{]?/g;
const SCALAR = /[^\r\n,\]]*/y;
const REST_OF_LINE = /[^\r\n]*/y;
const LONGEST_RECORD = 64 * 1024 * 1024;

function endOf(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  pattern.test(text);
  return pattern.lastIndex;
}

class Splitter {
  inArray = false;
  #line: number;
  #rest = '';

  constructor(
    private readonly name: string,
    firstLine = 1,
  ) {
    this.#line = firstLine;
  }

  /** Where the value that starts here ends, or the text's end if it may go on. */
  #valueEnd(text: string, start: number): number {
    if (text[start] !== '{' && text[start] !== '[') {
      return Math.max(start + 1, endOf(this.inArray ? SCALAR : REST_OF_LINE, text, start));
    }
    let depth = 0;
    // In JSON Lines a record that was cut short must not swallow the next, which starts its line with a brace.
    const cutsShort = !this.inArray && !/[\r\n]/.test(text[start + 1] ?? '');
    TOKEN.lastIndex = start;
    for (let token = TOKEN.exec(text); token; token = TOKEN.exec(text)) {
      const first = token[0][0];
      if (first === '"') continue;
      if (token[0].at(-1) === '{' && first !== '{' && cutsShort) return token.index;
      if (token[0].at(-1) === '{' || first === '[') depth++;
      else if ((first === '}' || first === ']') && --depth === 0) return TOKEN.lastIndex;
    }
    return text.length;
  }

  push(chunk: string, last: boolean): JsonRecord[] {
    const text = this.#rest + chunk;
    const records: JsonRecord[] = [];
    let at = 0;
    while (at < text.length) {
      const character = text[at]!;
      if (character === '\r' && at === text.length - 1 && !last) break;
      if (character === '\n' || (character === '\r' && text[at + 1] !== '\n')) this.#line++;
      if (character === (this.inArray ? ']' : '[')) this.inArray = !this.inArray;
      else if (!' \t\r\n,\ufeff\x1e\x1a'.includes(character)) {
        const end = this.#valueEnd(text, at);
        if (end === text.length && !last) break;
        const record = text.slice(at, end);
        records.push({ text: record.trimEnd(), place: `${this.name}, line ${this.#line}` });
        this.#line += countLines(record);
        at = end - 1;
      }
      at++;
    }
    this.#rest = text.slice(at);
    if (this.#rest.length > LONGEST_RECORD) {
      throw invalid(`${this.name}, line ${this.#line}: this record runs past 64 MB. Write one record on each line.`);
    }
    return records;
  }
}

/** As `readJsonRecords`, many at a time. */
export async function* jsonBatches(
  file: InputFile,
  options: ReadOptions,
  warn?: (message: string) => void,
): AsyncGenerator<JsonRecord[]> {
  const splitter = new Splitter(file.name, file.streamLine);
  for await (const chunk of textChunks(file, options, warn)) yield splitter.push(chunk, false);
  yield splitter.push('', true);
  if (splitter.inArray) throw invalid(`${file.name} ends before the "]" of its array. Export it again.`);
}

/** The records are not parsed, so one may be `null`, or not JSON at all. */
export async function* readJsonRecords(file: InputFile, options: ReadOptions = {}): AsyncIterable<JsonRecord> {
  for await (const batch of jsonBatches(file, options)) yield* batch;
}
