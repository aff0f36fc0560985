/** What a view takes from history, in SQL: the twin of the kernel's `updatesOf`. */

import { beforeColumn, CHANGE, CLEARED, SYSTEM } from '../../kernel/layout.js';
import type { Input, ViewPlan } from '../../kernel/plan.js';
import { feedColumns, feedOf } from '../../kernel/sources/index.js';
import { conditionSql, identifier, text } from '../duckdb/text.js';
import { PUBLISHED } from './publishes.js';

function inputSql(view: ViewPlan, { column, where }: Input): string {
  const value = column ? identifier(column.stored) : 'true';
  if (where.length === 0) return value;
  const types = new Map(feedColumns(view.source, view.feed).map(({ stored, type }) => [stored, type]));
  const tests = where.map((condition) => conditionSql(condition, types.get(condition.column)!));
  return `CASE WHEN ${tests.join(' AND ')} THEN ${value} END`;
}

/** Searches the list only for a null. */
const clearedSql = (column: string): string =>
  `CASE WHEN ${identifier(column)} IS NULL THEN coalesce(list_contains(${CLEARED}, ${text(column)}), false) ELSE false END`;

/** Whether an entry of the view can have an `until`. */
export const entriesEnd = (view: ViewPlan): boolean => feedOf(view).retracts || view.publish === 'snapshot';

/**
 * A query for the view's entries in a history relation. An entry counts at `t` when `known <= t < until` and
 * the window holds `event`. A table that waits for publishes takes a `publishedRelation`. The columns:
 *
 * - `key0`, `key1`, ...: never null
 * - `event`, `known`, `until` (null if never): epoch milliseconds
 * - `seq`: breaks ties after `event` and `known`
 * - `input0`, `input1`, ...: null where the input skips the record
 * - for a table, `cleared0`, `cleared1`, ...: true where the write set that input to null
 */
export function entriesSql(view: ViewPlan, history: string): string {
  const counted = `${SYSTEM.status} = 'counted'`;
  const keys = view.keys.map(({ stored }) => identifier(stored));
  const { clearsColumns, retracts, eventTime } = feedOf(view);
  const cleared = clearsColumns ? view.inputs.map(({ column }) => clearedSql(column!.stored)) : [];
  const columns = [
    ...keys.map((key, index) => `${key} AS key${index}`),
    `epoch_ms(${eventTime}) AS event`,
    `epoch_ms(${SYSTEM.knownTime}) AS known`,
    `${retracts ? '_hw_until' : view.publish === 'snapshot' ? PUBLISHED.until : 'NULL::BIGINT'} AS until`,
    `${SYSTEM.seq} AS seq`,
    ...view.inputs.map((input, index) => `${inputSql(view, input)} AS input${index}`),
    ...cleared.map((sql, index) => `${sql} AS cleared${index}`),
  ];
  const ends = `LEFT JOIN (
    SELECT ${CHANGE.replacesSeq} AS _hw_ended, epoch_ms(${SYSTEM.knownTime}) AS _hw_until FROM ${history} WHERE ${counted}
  ) ON _hw_ended = ${SYSTEM.seq}`;
  const tests = [counted, ...keys.map((key) => `${key} IS NOT NULL`), ...(retracts ? [`${CHANGE.op} <> 'd'`] : [])];
  return `SELECT ${columns.join(', ')} FROM ${history} ${retracts ? ends : ''} WHERE ${tests.join(' AND ')}`;
}

/** For a view of a change stream's rows: `key0`... `seq` of the versions that `history` ends but does not hold. */
export function retractionsSql(view: ViewPlan, history: string): string {
  const keys = view.keys.map(({ stored }) => identifier(beforeColumn(stored)));
  const columns = [
    ...keys.map((key, index) => `${key} AS key${index}`),
    `epoch_ms(${CHANGE.replacesEventTime}) AS event`,
    `epoch_ms(${CHANGE.replacesKnownTime}) AS known`,
    `epoch_ms(${SYSTEM.knownTime}) AS until`,
    `${CHANGE.replacesSeq} AS seq`,
  ];
  const present = [CHANGE.replacesSeq, ...keys].map((column) => `${column} IS NOT NULL`);
  return `SELECT ${columns.join(', ')} FROM ${history}
    WHERE ${SYSTEM.status} = 'counted' AND ${present.join(' AND ')}
      AND ${CHANGE.replacesSeq} NOT IN (SELECT ${SYSTEM.seq} FROM ${history})`;
}
