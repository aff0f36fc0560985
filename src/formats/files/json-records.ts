/** Cuts JSON Lines, a JSON array or a run of pretty-printed values into the text of each record. */
import { LIMITS } from '../../kernel/limits.js';
import { countLines, textChunks } from './decode.js';
import type { InputFile } from './inputs.js';
import { invalid } from './problems.js';
import { type Splitter, split, tooLongError } from './split.js';
import type { ReadOptions } from './types.js';

export interface JsonRecord {
  readonly text: string;
  /** The file, and the line on which the record starts. */
  readonly place: string;
}

const TOKEN = /["{}[\]]|[\r\n]+[{]?/g;
const STRING_PART = /[^"\\\r\n]*/y;
const SCALAR = /[^\r\n,\]]*/y;
const REST_OF_LINE = /[^\r\n]*/y;

function endOf(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  pattern.test(text);
  return pattern.lastIndex;
}

/** Just past the string whose content starts here. A line's end cuts it short. */
function stringEnd(text: string, start: number): number {
  let at = endOf(STRING_PART, text, start);
  while (text[at] === '\\' && !'\r\n'.includes(text[at + 1] ?? '\n')) at = endOf(STRING_PART, text, at + 2);
  return text[at] === '"' ? at + 1 : at;
}

class JsonSplitter implements Splitter<JsonRecord> {
  inArray = false;
  line: number;
  #rest = '';

  constructor(
    private readonly name: string,
    firstLine = 1,
  ) {
    this.line = firstLine;
  }

  get unfinished(): number {
    return this.#rest.length;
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
      if (first === '"') {
        TOKEN.lastIndex = stringEnd(text, TOKEN.lastIndex);
        continue;
      }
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
      if (character === '\n' || (character === '\r' && text[at + 1] !== '\n')) this.line++;
      if (character === (this.inArray ? ']' : '[')) this.inArray = !this.inArray;
      else if (!' \t\r\n,\ufeff\x1e\x1a'.includes(character)) {
        const end = this.#valueEnd(text, at);
        if (end === text.length && !last) break;
        const record = text.slice(at, end);
        if (record.trimEnd().length > LIMITS.fileRecordCharacters) throw tooLongError(this.name, this.line);
        records.push({ text: record.trimEnd(), place: `${this.name}, line ${this.line}` });
        this.line += countLines(record);
        at = end - 1;
      }
      at++;
    }
    this.#rest = text.slice(at);
    return records;
  }
}

/** As `readJsonRecords`, many at a time. */
export async function* jsonBatches(
  file: InputFile,
  options: ReadOptions,
  warn?: (message: string) => void,
): AsyncGenerator<JsonRecord[]> {
  const splitter = new JsonSplitter(file.name, file.streamLine);
  yield* split(file.name, textChunks(file, options, warn), splitter);
  if (splitter.inArray) throw invalid(`${file.name} ends before the "]" of its array. Export it again.`);
}

/** The records are not parsed, so one may be `null`, or not JSON at all. */
export async function* readJsonRecords(file: InputFile, options: ReadOptions = {}): AsyncIterable<JsonRecord> {
  for await (const batch of jsonBatches(file, options)) yield* batch;
}
