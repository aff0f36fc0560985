import { LIMITS } from '../../kernel/limits.js';
import { invalid } from './problems.js';

/** Cuts a text into records. */
export interface Splitter<Item> {
  /** How much of the text so far belongs to a record that has not ended. Each push reads it again. */
  readonly unfinished: number;
  /** The line on which that record starts. */
  readonly line: number;
  push(chunk: string, last: boolean): Item[];
}

export function tooLongError(name: string, line: number): Error {
  const limit = LIMITS.fileRecordCharacters.toLocaleString('en');
  return invalid(
    `${name}, line ${line}: this record runs past the limit of ${limit} characters. Shorten it, or write one record on each line.`,
  );
}

/** An unfinished record is read again only once it has doubled, so the work stays in step with the text's length. */
export async function* split<Item>(
  name: string,
  chunks: AsyncIterable<string>,
  splitter: Splitter<Item>,
): AsyncGenerator<Item[]> {
  // A line's end, of up to two characters, may be held with it.
  const most = LIMITS.fileRecordCharacters + 2;
  let held = '';
  for await (const chunk of chunks) {
    held += chunk;
    if (held.length < splitter.unfinished && held.length + splitter.unfinished <= most) continue;
    yield splitter.push(held, false);
    held = '';
    if (splitter.unfinished > most) throw tooLongError(name, splitter.line);
  }
  yield splitter.push(held, true);
}
