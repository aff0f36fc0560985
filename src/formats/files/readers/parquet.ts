/** Parquet is never copied: its footers give the row counts, and each row knows its number in its file. */
import { filePath } from '../../../storage/duckdb/text.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import type { InputFile } from '../inputs.js';
import { unreadable } from '../problems.js';
import type { Part, ReadContext, Scan } from './part.js';

const REMEDY = 'If it was cut short, copy or export it again.';

interface ParquetPart extends Part {
  readonly rows: number;
}

const reader = (paths: readonly string[]): string =>
  `read_parquet([${paths.map(filePath)}], hive_partitioning = false)`;

/** The top-level names as the file spells them: DuckDB renames those that differ only by case. */
function topLevelNames(schema: readonly (readonly unknown[])[]): string[] {
  const names: string[] = [];
  let nested = 0;
  for (const [name, children] of schema.slice(1)) {
    if (nested === 0) names.push(name as string);
    else nested--;
    nested += (children as number | null) ?? 0;
  }
  return names;
}

const rangeTest = ({ rows }: InputFile): string =>
  rows ? `file_row_number >= ${rows.from} AND file_row_number < ${rows.to}` : 'true';

async function scanOf(workspace: Workspace, parts: readonly ParquetPart[], names: readonly string[]): Promise<Scan> {
  const { file } = parts[0]!;
  const whole = `${reader(parts.map(({ path }) => path))} AS file(${names.map((_, index) => `c${index}`)})`;
  const from = file.rows ? `${whole} WHERE ${rangeTest(file)}` : whole;
  const types = await workspace.rows(`SELECT column_type FROM (DESCRIBE SELECT * FROM ${from})`);
  let rows = 0;
  const starts = parts.map((part) => {
    rows += part.rows;
    return rows - part.rows;
  });
  const start = parts.length > 1 ? ` + [${starts}][file_index::BIGINT + 1]` : file.rows ? ` - ${file.rows.from}` : '';
  return {
    from,
    columns: names.map((name, index) => ({ name, sql: `c${index}`, type: types[index]![0] as string })),
    numbered: { rows, row: `file_row_number${start}` },
  };
}

export async function openParquet({ workspace }: ReadContext, file: InputFile): Promise<Part> {
  try {
    const schema = await workspace.rows(
      `SELECT name, num_children::BIGINT, concat_ws(' ', type, converted_type, logical_type, scale, precision)
       FROM parquet_schema(${filePath(file.path)})`,
    );
    const part: ParquetPart = {
      file,
      path: file.path,
      rows: file.rows ? file.rows.to - file.rows.from : await workspace.count(reader([file.path])),
      shape: JSON.stringify(schema.slice(1)),
      scan: (parts) => scanOf(workspace, parts as ParquetPart[], topLevelNames(schema)),
      async origins(numbers) {
        const rows = numbers.map((row) => row + (file.rows?.from ?? 0));
        const texts = await workspace.rows(
          `SELECT to_json(_hw_record)::VARCHAR FROM ${reader([file.path])} AS _hw_record
           WHERE ${rangeTest(file)} AND file_row_number IN (SELECT unnest([${rows}])) ORDER BY file_row_number`,
        );
        return rows.map((row, index) => ({ place: `${file.name}, row ${row + 1}`, text: texts[index]![0] as string }));
      },
    };
    return part;
  } catch (error) {
    throw unreadable(file.name, error, REMEDY);
  }
}
