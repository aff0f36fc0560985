/** Fetches some row groups and columns of a Parquet file by ranged reads, as a smaller file that is valid on its own. */
import { open } from 'node:fs/promises';
import { type ColumnMetaData, parquetSchema, type RowGroup, type SchemaElement, type SchemaTree } from 'hyparquet';
import { ByteWriter } from 'hyparquet-writer';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { checkChunk, chunkChecksums, chunksOf, rangeOf } from './checksums.js';
import { DamagedFile, orDamage } from './damage.js';
import { type Footer, isUnchanged } from './footer.js';

const MAGIC = Buffer.from('PAR1');
/** Reading across a smaller gap is cheaper than another request. */
const JOINED_GAP_BYTES = 32 * 1024;
const RANGE_BYTES = 4 * 1024 * 1024;

const startOf = (chunk: ColumnMetaData): number => rangeOf(chunk)[0];

const elementsOf = ({ element, children }: SchemaTree): SchemaElement[] => [element, ...children.flatMap(elementsOf)];

/** Bytes of the object, and where they go in the new file. */
interface Copy {
  readonly start: number;
  end: number;
  readonly target: number;
  readonly chunks: ColumnMetaData[];
}

function planCopies(chunks: readonly ColumnMetaData[]) {
  const copies: Copy[] = [];
  const shifts = new Map<ColumnMetaData, bigint>();
  const endOf = (copy?: Copy): number => (copy ? copy.target + copy.end - copy.start : MAGIC.length);
  for (const chunk of chunks.toSorted((a, b) => startOf(a) - startOf(b))) {
    const [start, end] = rangeOf(chunk);
    const previous = copies.at(-1);
    if (previous && start - previous.end <= JOINED_GAP_BYTES && end - previous.start <= RANGE_BYTES) previous.end = end;
    else copies.push({ start, end, target: endOf(previous), chunks: [] });
    copies.at(-1)!.chunks.push(chunk);
    shifts.set(chunk, BigInt(copies.at(-1)!.target - copies.at(-1)!.start));
  }
  return { copies, shifts, end: endOf(copies.at(-1)) };
}

/** It keeps no statistics, nor anything else that points at bytes which were not copied. */
function moved(chunk: ColumnMetaData, shift: bigint) {
  const { type, encodings, path_in_schema, codec, num_values, total_uncompressed_size, total_compressed_size } = chunk;
  const meta_data: ColumnMetaData = {
    ...{ type, encodings, path_in_schema, codec, num_values, total_uncompressed_size, total_compressed_size },
    data_page_offset: chunk.data_page_offset + shift,
    dictionary_page_offset: chunk.dictionary_page_offset ? chunk.dictionary_page_offset + shift : undefined,
  };
  return { file_offset: 0n, meta_data };
}

/** False if the object has changed or gone since its footer was read. The file is then of no use. */
export async function downloadPartial(
  objects: ObjectStore,
  footer: Footer,
  { groups, columns }: { readonly groups: readonly RowGroup[]; readonly columns: ReadonlySet<string> },
  path: string,
): Promise<boolean> {
  const wantedOf = (group: RowGroup) => chunksOf(group).filter((chunk) => columns.has(chunk.path_in_schema[0]!));
  const { copies, shifts, end } = planCopies(groups.flatMap(wantedOf));
  const { element: root, children } = parquetSchema(footer.metadata);
  const fields = children.filter(({ element }) => columns.has(element.name));
  const ending = new ByteWriter();
  writeMetadata(ending, {
    ...footer.metadata,
    schema: [{ ...root, num_children: fields.length }, ...fields.flatMap(elementsOf)],
    num_rows: groups.reduce((sum, group) => sum + group.num_rows, 0n),
    row_groups: groups.map((group) => ({
      columns: wantedOf(group).map((chunk) => moved(chunk, shifts.get(chunk)!)),
      num_rows: group.num_rows,
      total_byte_size: group.total_byte_size,
    })),
  });
  ending.appendBytes(MAGIC);

  const checksums = chunkChecksums(footer);
  const file = await open(path, 'w');
  try {
    const write = async (bytes: Uint8Array, position: number): Promise<void> => {
      for (let done = 0; done < bytes.length; )
        done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    };
    const copy = async ({ start, end, target, chunks }: Copy): Promise<boolean> => {
      const bytes = await objects.get(footer.key, { range: [start, end] });
      if (bytes?.length !== end - start) return false;
      for (const chunk of chunks) {
        const [from, to] = rangeOf(chunk);
        checkChunk(footer.key, bytes.subarray(from - start, to - start), checksums.get(chunk));
      }
      await write(bytes, target);
      return true;
    };
    await write(MAGIC, 0);
    await write(ending.getBytes(), end);
    const copied = await orDamage(mapAll(copies, copy, { concurrency: 4 }));
    if (copies.length > 0 && !(await isUnchanged(objects, footer))) return false;
    if (copied instanceof DamagedFile) throw copied;
    return !copied.includes(false);
  } finally {
    await file.close();
  }
}
