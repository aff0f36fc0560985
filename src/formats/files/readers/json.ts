/** DuckDB reads clean JSON Lines where they lie. Any other JSON is first rewritten as such. */
import { messageOf, show } from '../../../kernel/errors.js';
import { isRecord, nullNotFinite } from '../../../kernel/json.js';
import { filePath, text } from '../../../storage/duckdb/text.js';
import { statedEncoding } from '../decode.js';
import type { InputFile } from '../inputs.js';
import { type JsonRecord, jsonBatches } from '../json-records.js';
import { looseName, spellingsOf } from '../names.js';
import { checkWidth, copyLines, type Part, pick, type ReadContext, roomForLines, type Scan, setAside } from './part.js';

const DUCKDB_LINE_BYTES = 16 * 1024 * 1024;
const SURROGATE = /\\ud[89a-f]/i;
const ESCAPE = /\\ud[89ab]..\\ud[c-f]..|\\ud[89a-f]..|\\./gi;

export const jsonPointer = (path: readonly string[]): string =>
  text(path.map((step) => `/${step.replaceAll('~', '~0').replaceAll('/', '~1')}`).join(''));

function problemOf(json: string): string | undefined {
  try {
    if (isRecord(JSON.parse(nullNotFinite(json)))) return undefined;
    return `${show(json)} is not a record. Give one JSON object for each row.`;
  } catch (error) {
    return `${show(json)} is not valid JSON (${messageOf(error)}).`;
  }
}

/** One line that DuckDB accepts: half of a surrogate pair becomes U+FFFD, as it does in the kernel. */
function asLine({ text }: JsonRecord): string {
  const line = `${text.replace(/[\r\n]+/g, ' ')}\n`;
  return SURROGATE.test(line) ? line.replace(ESCAPE, (found) => (found.length === 6 ? '\\ufffd' : found)) : line;
}

async function scanOf({ workspace, request, warn }: ReadContext, parts: readonly Part[]): Promise<Scan> {
  const paths = parts.map(({ path }) => filePath(path));
  const room = roomForLines(parts, 'maximum_object_size', DUCKDB_LINE_BYTES);
  const records = `read_ndjson_objects([${paths}], hive_partitioning = false, compression = 'uncompressed'${room})`;
  const keys = `CASE WHEN json LIKE '{%' THEN json_keys(json) ELSE error('A line is not an object') END`;
  const shapes = workspace.name('shapes');
  await workspace.run(`CREATE TABLE ${shapes} AS SELECT file_index, ${keys} AS keys FROM ${records} GROUP BY 1, 2`);
  const filesWith = new Map<string, Set<number>>();
  const respellings: { name: string; other: string; file: number }[] = [];
  const declared = new Set(request.columns.flatMap(({ name, path }) => [name, path[0]!]));
  const declaredAs = new Map([...declared].map((name) => [looseName(name), name]));
  const query = `SELECT keys, file_index::INTEGER FROM ${shapes} ORDER BY len(keys) DESC, keys`;
  for await (const [lists, files] of workspace.columns(query)) {
    for (const [at, list] of (lists as string[][]).entries()) {
      const own = new Set(list);
      const unseen = new Set(own);
      const twice = list.find((name) => !unseen.delete(name));
      if (twice !== undefined) {
        warn(
          `${parts[files![at] as number]!.file.name}: a record has the key ${show(twice)} twice. The first is read.`,
        );
      }
      const file = files![at] as number;
      for (const other of list) {
        filesWith.set(other, (filesWith.get(other) ?? new Set()).add(file));
        const name = declared.has(other) ? undefined : declaredAs.get(looseName(other));
        if (name !== undefined && !own.has(name)) respellings.push({ name, other, file });
      }
    }
  }
  // The exact name wins for a whole file, so a record with only another spelling of it reads as null.
  for (const { name, other, file } of respellings) {
    if (!filesWith.get(name)?.has(file)) continue;
    const problem = `some records have ${show(other)} in place of ${show(name)}, which is null in them`;
    warn(`${parts[file]!.file.name}: ${problem}. Spell it one way.`);
  }
  const names = [...filesWith.keys()];
  const wanted = new Set(request.columns.flatMap(spellingsOf));
  const used = names.filter((name) => request.keepOriginal || wanted.has(looseName(name)));
  checkWidth(parts[0]!, used.length);
  const fields = used.length > 0 ? `json_extract(json, [${used.map((name) => jsonPointer([name]))}])` : 'NULL';
  const fieldOf = new Map(used.map((name, index) => [name, index + 1]));
  return {
    from: `(SELECT file_index, ${fields} AS fields FROM ${records})`,
    isUneven: used.some((name) => filesWith.get(name)!.size < parts.length),
    columns: names.map((name) => ({ name, sql: `fields[${fieldOf.get(name) ?? 0}]`, type: 'JSON' })),
  };
}

export async function openJson(context: ReadContext, file: InputFile, head: Buffer, start: string): Promise<Part> {
  async function* records(onProblem?: (record: JsonRecord, reason: string) => void) {
    for await (const batch of jsonBatches(file, context.options, context.warn)) {
      yield batch.filter((record) => {
        const reason = problemOf(record.text);
        if (reason) onProblem?.(record, reason);
        return !reason;
      });
    }
  }
  async function* lines() {
    for await (const batch of records((record, reason) => setAside(context, { ...record, reason }))) {
      yield batch.map(asLine);
    }
  }
  const part: Part = {
    file,
    path: file.path,
    shape: 'json',
    scan: (parts) => scanOf(context, parts),
    origins: (rows) => pick(jsonBatches(file, context.options), rows),
  };
  const clean = async (): Promise<Part> => ({
    ...part,
    ...(await copyLines(context.workspace, lines())),
    origins: (rows) => pick(records(), rows),
  });
  return /^\{[^\r\n]/.test(start) && !statedEncoding(head, context.options) ? { ...part, clean } : clean();
}
