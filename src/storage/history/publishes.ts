/** A triggered or snapshot table's rows count from the first publish that covers them. Both paths read them so. */
import { SYSTEM } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import type { Workspace } from '../duckdb/workspace.js';
import type { ObjectStore } from '../ports.js';
import { epochName, sourcePrefix } from './keys.js';

export interface Publish {
  /** It covers the commits that were decided before this epoch. */
  readonly epoch: number;
  /** `AS_WRITTEN` where it covers rows that a continuous table was already serving. */
  readonly at: number;
}

export const AS_WRITTEN = 0;

/** In a frontier, beside the logs: the epoch of the last publish that was read. */
export const LAST_PUBLISH = '_publish';

/** The columns that `publishedRelation` adds: the publish's epoch and time, and the time of the next. */
export const PUBLISHED = { by: '_hw_publish', at: '_hw_published_at', until: '_hw_published_until' } as const;

/** On a record from a checkpoint: the epoch and time of its publish, which then need not be listed. */
export const SETTLED = { by: '_hw_settled_by', at: '_hw_settled_at' } as const;

/** A published row's `seq` is its publish and then its place in that, in one safe integer. */
const ROWS_PER_PUBLISH = 2 ** 28;
const PUBLISHES = 2 ** 24;

export const needsPublish = ({ publish }: ViewPlan): boolean => publish === 'triggered' || publish === 'snapshot';

const publishesPrefix = (table: string): string => `${sourcePrefix(table)}_publishes/`;

/** The name says it all, so one listing reads a thousand. It is made only once no commit can join the publish. */
export const publishKey = (table: string, { epoch, at }: Publish): string =>
  `${publishesPrefix(table)}${epochName(epoch)}-${at}`;

const deletedKey = (table: string, epoch: number): string => `${publishesPrefix(table)}${epochName(epoch)}.deleted`;

/** It leaves a mark that hides the publish for good, as a slow process may yet create it again. */
export async function deletePublish(objects: ObjectStore, table: string, { epoch }: Publish): Promise<void> {
  await objects.put(deletedKey(table, epoch), new Uint8Array());
  const found = await objects.list(`${publishesPrefix(table)}${epochName(epoch)}-`);
  await objects.delete(found.map(({ key }) => key));
}

/** Those with epochs past `after` and up to `through`, oldest first. */
export async function listPublishes(
  objects: ObjectStore,
  table: string,
  through = Infinity,
  after = -1,
): Promise<Publish[]> {
  const prefix = publishesPrefix(table);
  const keys = new Set(
    (await objects.list(prefix, { after: `${prefix}${epochName(after + 1)}` })).map(({ key }) => key),
  );
  const listed = [...keys].flatMap((key) => {
    const [, epoch, at] = /\/(\d+)-(\d+)$/.exec(key)?.map(Number) ?? [];
    return epoch !== undefined && epoch <= through && !keys.has(deletedKey(table, epoch)) ? [{ epoch, at: at! }] : [];
  });
  // One that was made while a clock was ahead takes effect with the next, at the latest.
  let next = Infinity;
  for (const publish of listed.toReversed()) {
    publish.at = Math.min(publish.at, next);
    if (publish.at !== AS_WRITTEN) next = publish.at;
  }
  return listed;
}

/** The publishes that `publishedRelation` needs for these records, without listing older ones. */
export async function publishesOf(
  workspace: Workspace,
  objects: ObjectStore,
  table: string,
  history: string,
  through: number,
): Promise<Publish[]> {
  const records = `(FROM ${history} UNION ALL BY NAME
    SELECT NULL::BIGINT AS ${SETTLED.by}, NULL::BIGINT AS ${SETTLED.at} WHERE false)`;
  const rows = await workspace.rows(
    `SELECT ${SETTLED.by}, ${SETTLED.at}, min(${SYSTEM.epoch}) FROM ${records} GROUP BY ALL ORDER BY 1`,
  );
  const after = (rows.find(([epoch]) => epoch === null)?.[2] as number | undefined) ?? Infinity;
  const settled = (rows as [number | null, number][]).flatMap(([epoch, at]) =>
    epoch !== null && epoch <= after ? [{ epoch, at }] : [],
  );
  return [...settled, ...(after < through ? await listPublishes(objects, table, through, after) : [])];
}

/** A history relation with only the published rows, each known from its publish. */
export async function publishedRelation(
  workspace: Workspace,
  history: string,
  publishes: readonly Publish[],
): Promise<string> {
  const { knownTime, seq, epoch } = SYSTEM;
  const writer = await workspace.createTable('publishes', [
    { name: 'epoch', type: 'int' },
    { name: 'since', type: 'timestamp' },
    { name: 'until', type: 'int' },
  ]);
  writer.append([
    publishes.map((publish) => publish.epoch),
    publishes.map(({ at }) => (at === AS_WRITTEN ? null : at)),
    publishes.map((_, index) => publishes[index + 1]?.at ?? null),
  ]);
  writer.close();
  const relation = workspace.name('published');
  // The rows of one publish come to share a known time, so `seq` takes over the order that they had.
  // It names the publish too, so that no order depends on which other rows were read.
  await workspace.run(`CREATE VIEW ${relation} AS
    SELECT written.* REPLACE (
        greatest(${knownTime}, publish.since) AS ${knownTime},
        publish.epoch % ${PUBLISHES} * ${ROWS_PER_PUBLISH}
          + row_number() OVER (PARTITION BY publish.epoch ORDER BY written.${knownTime}, written.${seq}) AS ${seq}),
      publish.epoch AS ${PUBLISHED.by}, coalesce(epoch_ms(publish.since), ${AS_WRITTEN}) AS ${PUBLISHED.at},
      publish.until AS ${PUBLISHED.until}
    FROM ${history} AS written ASOF JOIN ${writer.table} AS publish ON written.${epoch} < publish.epoch`);
  return relation;
}
