/** The checkpoint of a table, or of a change stream's rows: the few records that can still count. */
import { CHANGE, CLEARED, SYSTEM } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import { feedOf } from '../../kernel/sources/index.js';
import { identifier, text } from '../duckdb/text.js';
import type { Workspace } from '../duckdb/workspace.js';
import { columnsOf } from '../history/needs.js';
import {
  needsPublish,
  PUBLISHED,
  type Publish,
  publishedRelation,
  publishesOf,
  SETTLED,
} from '../history/publishes.js';
import type { ObjectStore } from '../ports.js';

const { seq, knownTime, eventTime } = SYSTEM;

/** Other views' checkpoints hold states. */
export const keepsRecords = (view: ViewPlan): boolean => feedOf(view).retracts || feedOf(view).isTable;

const keyNames = ({ keys }: ViewPlan): string[] => keys.map((_, index) => `_hw_key${index}`);

/** A checkpoint's rows as records, to be joined to a history relation by name. They name no log and no commit. */
export const recordsSql = (view: ViewPlan, rows: string): string =>
  `SELECT * EXCLUDE (${[...keyNames(view), '_hw_shared'].join(', ')}) FROM (${rows})`;

/**
 * The versions that nothing has ended. A change whose earlier version is yet to be seen stays to end it, and stays
 * as a delete if it has itself been ended.
 */
function liveRowsSql(records: string): string {
  const { op, replacesSeq } = CHANGE;
  return `SELECT *, ${replacesSeq} IS NOT NULL AS _hw_shared FROM (
      SELECT * REPLACE (
        CASE WHEN ${seq} IN (SELECT ${replacesSeq} FROM ${records}) THEN 'd' ELSE ${op} END AS ${op},
        CASE WHEN ${replacesSeq} NOT IN (SELECT ${seq} FROM ${records}) THEN ${replacesSeq} END AS ${replacesSeq})
      FROM ${records})
    WHERE ${op} <> 'd' OR ${replacesSeq} IS NOT NULL`;
}

/** The `_hw_record` of each key's newest write, and of the newest to each column, among those that end together. */
function newestSql(view: ViewPlan, writes: string, until: string): string {
  const newest = `arg_max(_hw_record, (${eventTime}, ${knownTime}, ${seq}))`;
  const sets = (column: string) => `${identifier(column)} IS NOT NULL OR list_contains(${CLEARED}, ${text(column)})`;
  const picks = view.inputs.map(({ column }) => `${newest} FILTER (${sets(column!.stored)})`);
  const keys = view.keys.map(({ stored }) => identifier(stored));
  return `SELECT unnest([${[newest, ...picks].join(', ')}]) AS _hw_record FROM (${writes})
    GROUP BY ${[...keys, until].join(', ')}`;
}

function currentWritesSql(view: ViewPlan, records: string): string {
  const newest = newestSql(view, `SELECT *, ${seq} AS _hw_record FROM ${records}`, '()');
  return `SELECT *, false AS _hw_shared FROM ${records} SEMI JOIN (${newest}) ON _hw_record = ${seq}`;
}

/** Writes that were published before `before` compete. Any other stays. */
async function publishedWritesSql(
  workspace: Workspace,
  view: ViewPlan,
  records: string,
  publishes: readonly Publish[],
  before: number,
): Promise<string> {
  const published = await publishedRelation(workspace, `(SELECT *, ${seq} AS _hw_record FROM ${records})`, publishes);
  const settled = `FROM ${published} WHERE epoch_ms(${knownTime}) < ${before}`;
  const isSnapshot = view.publish === 'snapshot';
  const standing = isSnapshot ? `${settled} AND coalesce(${PUBLISHED.until} >= ${before}, true)` : settled;
  const newest = newestSql(view, standing, isSnapshot ? PUBLISHED.by : '()');
  // A snapshot's rows need the publish after their own too, so theirs are always listed.
  const own = (column: string) => (isSnapshot ? 'NULL::BIGINT' : `settled.${column}`);
  return `SELECT record.* REPLACE (${own(PUBLISHED.by)} AS ${SETTLED.by}, ${own(PUBLISHED.at)} AS ${SETTLED.at}),
      false AS _hw_shared
    FROM ${records} AS record LEFT JOIN (${settled}) AS settled ON settled._hw_record = record.${seq}
    WHERE settled._hw_record IS NULL OR settled._hw_record IN (${newest})`;
}

export interface RecordsToMerge {
  /** A relation of records whose times are all before `before`. */
  readonly history: string;
  /** A query for the rows of the last checkpoint. */
  readonly earlier?: string;
  readonly before: number;
  readonly lastPublish: number;
}

/** A query for the rows of the next checkpoint. */
export async function mergeRecords(
  workspace: Workspace,
  objects: ObjectStore,
  view: ViewPlan,
  { history, earlier, before, lastPublish }: RecordsToMerge,
): Promise<string> {
  const columns = [
    ...[eventTime, knownTime, seq, SYSTEM.status, SYSTEM.epoch],
    ...columnsOf({ view, features: view.features }).map(identifier),
    ...(needsPublish(view) ? Object.values(SETTLED).map((column) => `NULL::BIGINT AS ${column}`) : []),
  ];
  const records = workspace.name('records');
  await workspace.run(`CREATE TABLE ${records} AS SELECT ${columns.join(', ')} FROM ${history}
    WHERE ${SYSTEM.status} = 'counted' ${earlier ? `UNION ALL BY NAME ${recordsSql(view, earlier)}` : ''}`);
  let kept = feedOf(view).retracts ? liveRowsSql(records) : currentWritesSql(view, records);
  if (needsPublish(view)) {
    const publishes = await publishesOf(workspace, objects, view.source.name, records, lastPublish);
    kept = await publishedWritesSql(workspace, view, records, publishes, before);
  }
  const keys = view.keys.map(({ stored }, index) => `, ${identifier(stored)} AS _hw_key${index}`);
  return `SELECT *${keys.join('')} FROM (${kept})`;
}
