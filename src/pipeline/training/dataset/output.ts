import { ROW } from '../../../formats/files/types.js';
import { isDelimited, writeFile } from '../../../formats/files/write.js';
import { identifier } from '../../../storage/duckdb/text.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { alignedSql } from '../join/finish.js';
import type { Draft } from './draft.js';
import type { Manifest, Measures } from './manifest.js';
import { withLoss } from './reproducible.js';

/** Waits for all, so that no query outlives its workspace, and then throws the first failure. */
export async function together<T extends readonly unknown[] | []>(work: T) {
  await Promise.allSettled(work);
  return Promise.all(work);
}

/** The training set's rows, with its columns by position. */
function outputSql({ recipe, labels }: Draft, features: string, asText: boolean): string {
  const columns = recipe.columns.map(({ name, own, spelt }, index) => {
    const column = own === null ? `features.${identifier(name)}` : `labels.${identifier((asText && spelt) || own)}`;
    return `${column} AS c${index}`;
  });
  // Both sides are in row order, so pairing them needs neither a hash table nor a sort. Only the right side is held.
  return `SELECT ${columns.join(', ')} FROM ${labels.relation} AS labels POSITIONAL JOIN ${features} AS features
    WHERE ${alignedSql(`features.${ROW}`, ['labels'])}`;
}

/** DuckDB may change its hash in any release. What it makes of these values tells which one it has. */
const HASHER = `hash(1::BIGINT, 0.1::DOUBLE, 'a', 'more than twelve bytes', true, epoch_ms(1), ['a', 'b'], [1], NULL::DOUBLE)`;

const UNCHECKED = 'The values could not be checked against those recorded, as an upgrade has changed the checksum.';

async function measure(workspace: Workspace, { recipe }: Draft, features: string): Promise<Measures> {
  const names = [...new Set(recipe.columns.filter(({ own }) => own === null).map(({ name }) => name))];
  const columns = names.map(identifier);
  const totals = [
    `${HASHER}::VARCHAR`,
    `coalesce(bit_xor(hash(hash(${[ROW, ...columns].join(', ')}))), 0)::VARCHAR`,
    ...columns.map((column) => `count(*) - count(${column})`),
  ];
  const [hasher, value, ...nulls] = (await workspace.rows(`SELECT ${totals.join(', ')} FROM ${features}`))[0]!;
  const share = (index: number) => Number(((nulls[index] as number) / Math.max(1, recipe.rows)).toPrecision(6));
  return {
    nulls: Object.fromEntries(names.map((name, index) => [name, share(index)])),
    checksum: { hasher: hasher as string, value: value as string },
  };
}

export interface OutputOptions {
  readonly out: string;
  /** Keeps the caller's CSV cells as they were spelt. By default, when `out` is CSV too. */
  readonly asText?: boolean;
  /** Writes a recorded set even though its values have changed. */
  readonly force?: boolean;
}

/** `features` is as `featuresAt` gives it. A recorded set is first checked against its checksum. */
export async function writeOutput(
  workspace: Workspace,
  draft: Draft,
  features: string,
  { out, asText = isDelimited(out), force = false }: OutputOptions,
): Promise<Manifest> {
  const { recipe } = draft;
  draft.progress?.(`Writing ${out}`);
  const names = recipe.columns.map(({ name }) => name);
  const write = () => writeFile(workspace, outputSql(draft, features, asText), out, names);
  const measuring = measure(workspace, draft, features);
  if (!recipe.checksum) return { ...recipe, ...(await together([measuring, write()]))[0] };

  const { nulls, checksum } = await measuring;
  const isComparable = checksum.hasher === recipe.checksum.hasher;
  const differs = isComparable && checksum.value !== recipe.checksum.value;
  const cause = 'its values have changed: history has lost records, or a function does not always give one answer';
  const checked = differs ? withLoss(recipe, cause, force) : recipe;
  await write();
  return { ...checked, nulls, checksum, warnings: [...checked.warnings, ...(isComparable ? [] : [UNCHECKED])] };
}
