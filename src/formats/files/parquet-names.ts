/**
 * DuckDB will not write columns whose names differ only by case, though Parquet allows them. They are written under
 * stand-ins, which are then replaced in the footer: Thrift gives each string its own length, so nothing else moves.
 */
import { randomUUID } from 'node:crypto';
import { open } from 'node:fs/promises';

/** A name that is empty or repeats exactly gets its position, since readers refuse such a file. */
export function distinctNames(names: readonly string[]): { name: string; standIn: string }[] {
  return names.map((given, index) => {
    const name = given === '' || names.indexOf(given) < index ? `${given || 'column'}_${index}` : given;
    const clashes = names.some((other, at) => at !== index && other.toLowerCase() === name.toLowerCase());
    return { name, standIn: clashes ? randomUUID() : name };
  });
}

function thriftString(text: string): string {
  const bytes = Buffer.from(text);
  const length: number[] = [];
  for (let rest = bytes.length; rest > 0; rest >>= 7) length.push((rest & 0x7f) | (rest > 0x7f ? 0x80 : 0));
  return Buffer.concat([Buffer.from(length), bytes]).toString('latin1');
}

export async function restoreNames(file: string, names: ReturnType<typeof distinctNames>): Promise<void> {
  const renamed = names.filter(({ name, standIn }) => name !== standIn);
  if (renamed.length === 0) return;
  const handle = await open(file, 'r+');
  try {
    const end = (await handle.stat()).size - 8;
    const { buffer: tail } = await handle.read(Buffer.alloc(8), 0, 8, end);
    const start = end - tail.readUInt32LE();
    let footer = (await handle.read(Buffer.alloc(end - start), 0, end - start, start)).buffer.toString('latin1');
    for (const { name, standIn } of renamed) footer = footer.split(thriftString(standIn)).join(thriftString(name));
    tail.writeUInt32LE(footer.length);
    await handle.truncate(start);
    await handle.write(Buffer.concat([Buffer.from(footer, 'latin1'), tail]), 0, undefined, start);
  } finally {
    await handle.close();
  }
}
