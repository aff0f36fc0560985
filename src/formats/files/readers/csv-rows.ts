/** Splits delimited text into rows that know their true line, whatever mix of line ends it has. */
import { countLines } from '../decode.js';

export interface Dialect {
  readonly delimiter: string;
  /** Spaces around the separators are layout, not data. */
  readonly padded: boolean;
}

export interface GridRow {
  readonly cells: readonly string[];
  readonly line: number;
  readonly text: string;
  readonly problem?: string;
}

const LONGEST_ROW = 16 * 1024 * 1024;
const UNCLOSED = 'a quote opens a cell and never closes it. Close it, and write a quote inside a cell as "".';
const AFTER_QUOTE = 'text follows the quote that closes a cell. Write a quote inside a quoted cell as "".';

const isLineEnd = (character: string | undefined) =>
  character === '\n' || character === '\r' || character === undefined;

function closingQuote(text: string, from: number): number {
  let at = text.indexOf('"', from);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

export class RowSplitter {
  #line = 1;
  #rest = '';

  constructor(private readonly dialect: Dialect) {}

  /** The row that starts here, or nothing if a quoted cell goes on past the text. */
  #quotedRow(text: string, start: number): { cells: string[]; end: number; problem?: string } | undefined {
    const { delimiter, padded } = this.dialect;
    const cells: string[] = [];
    for (let at = start; ; at++) {
      const from = at;
      while (text[at] === ' ' && delimiter !== ' ') at++;
      if (text[at] === '"') {
        const close = closingQuote(text, at + 1);
        if (close < 0) return undefined;
        cells.push(text.slice(at + 1, close).replaceAll('""', '"'));
        at = close + 1;
        while (text[at] === ' ' && delimiter !== ' ') at++;
        if (text[at] !== delimiter && !isLineEnd(text[at])) return { cells, end: at, problem: AFTER_QUOTE };
      } else {
        while (text[at] !== delimiter && !isLineEnd(text[at])) at++;
        cells.push(padded ? text.slice(from, at).trim() : text.slice(from, at));
      }
      if (text[at] !== delimiter) return { cells, end: at };
    }
  }

  push(chunk: string, last: boolean): GridRow[] {
    const text = this.#rest + chunk;
    const rows: GridRow[] = [];
    const lineEnd = /[\r\n]|$/g;
    let at = 0;
    while (at < text.length) {
      lineEnd.lastIndex = at;
      let end = lineEnd.exec(text)!.index;
      const line = this.#line;
      const first = text.slice(at, end);
      let row: GridRow;
      if (first.includes('"') || this.dialect.padded) {
        const quoted = this.#quotedRow(text, at);
        if (!last && (quoted ? quoted.end >= text.length - 1 : text.length - at < LONGEST_ROW)) break;
        // A broken row ends with its first line, so that the rows after it are not lost in it.
        if (quoted && !quoted.problem) end = quoted.end;
        const problem = quoted ? quoted.problem : UNCLOSED;
        row = { cells: quoted?.cells ?? [first], line, text: text.slice(at, end), ...(problem && { problem }) };
      } else row = { cells: first.split(this.dialect.delimiter), line, text: first };
      if (!last && end >= text.length - 1) break;
      rows.push(row);
      this.#line += 1 + (row.text.length > first.length ? countLines(row.text) : 0);
      at = end + (text.startsWith('\r\n', end) ? 2 : 1);
    }
    this.#rest = text.slice(at);
    return rows;
  }
}
