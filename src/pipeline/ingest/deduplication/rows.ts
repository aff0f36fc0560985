/** The current version of each row of a change stream, kept so that a change needs no `before` image. */

import { CHANGE, type HistoryRecord, indexIn, RESERVED_PREFIX, type StoredColumn } from '../../../kernel/layout.js';
import type { SourcePlan } from '../../../kernel/plan.js';
import type { Value } from '../../../kernel/values.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import { itemKey } from '../../../storage/online/keys.js';
import type { Merges } from './lockable.js';

export interface RowVersion {
  readonly revision: number;
  /** A deletion is kept too, so that a replayed insert cannot bring the row back. */
  readonly deleted: boolean;
  readonly sourcePosition: string;
  readonly changeTime: number;
  readonly firstTime: number;
  readonly event: number;
  readonly known: number;
  readonly seq: number;
  /** The declared columns that are not null. */
  readonly values: Readonly<Record<string, Value>>;
}

export const rowPrefix = (source: string): string => `row/${source}/`;

export const rowKey = (source: string, primaryKey: readonly Value[]): string =>
  itemKey(rowPrefix(source), JSON.stringify(primaryKey));

/** Reads the version that a counted change leaves. Its values follow `columns`. */
export function versionReader(columns: readonly StoredColumn[]): (record: HistoryRecord) => RowVersion {
  const declared = columns.flatMap(({ name, fingerprint }, index) =>
    fingerprint === undefined && !name.startsWith(RESERVED_PREFIX) ? [{ name, index }] : [],
  );
  const [revision, op, sourcePosition, changeTime, firstTime] = [
    CHANGE.revision,
    CHANGE.op,
    CHANGE.sourcePosition,
    CHANGE.time,
    CHANGE.firstTime,
  ].map((name) => indexIn(columns, name));
  return ({ values, eventTime, knownTime, seq }) => {
    const deleted = values[op!] === 'd';
    const present = deleted ? [] : declared.filter(({ index }) => values[index] !== null);
    return {
      revision: values[revision!] as number,
      deleted,
      sourcePosition: values[sourcePosition!] as string,
      changeTime: values[changeTime!] as number,
      firstTime: values[firstTime!] as number,
      event: eventTime,
      known: knownTime,
      seq,
      values: Object.fromEntries(present.map(({ name, index }) => [name, values[index]!])),
    };
  };
}

export function rowMerges(
  source: SourcePlan,
  { columns }: Pick<CommitHeader, 'columns'>,
  records: readonly HistoryRecord[],
): Merges<RowVersion> {
  const versionOf = versionReader(columns);
  const keyIndexes = source.primaryKey.map((name) => indexIn(columns, name));
  const newer = (a: RowVersion | undefined, b: RowVersion): RowVersion => (a && a.revision >= b.revision ? a : b);
  const newest = new Map<string, RowVersion>();
  for (const record of records) {
    if (record.status !== 'counted') continue;
    const key = rowKey(
      source.name,
      keyIndexes.map((index) => record.values[index]!),
    );
    newest.set(key, newer(newest.get(key), versionOf(record)));
  }
  return new Map([...newest].map(([key, version]) => [key, (old) => newer(old, version)]));
}
