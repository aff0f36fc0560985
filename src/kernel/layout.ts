/** The columns that history keeps for a source, and which of them each feed offers to views. */
import type { ComputedColumn, Feed, FeedColumn, SourcePlan } from './plan.js';
import type { Column, Value } from './values.js';

export const RESERVED_PREFIX = '_hw_';

/** Columns that every history file has, ahead of the source's own. */
export const SYSTEM = {
  /** Timestamp. For a change stream, where the row version sits in windows. */
  eventTime: '_hw_event_time',
  /** Timestamp. */
  knownTime: '_hw_known_time',
  /** Integer, unique in the source: breaks ties after event time and known time. */
  seq: '_hw_seq',
  /** A `RecordStatus`. Only `counted` records reach features. */
  status: '_hw_verdict',
  /** Text: the record's place in its stream, or null. */
  position: '_hw_position',
  /** Integer: the number of the commit, in the log that the file's folder names. */
  commit: '_hw_commit',
  /** Integer: the registry's epoch when the commit was decided. */
  epoch: '_hw_epoch',
  /** Timestamp. */
  committedAt: '_hw_committed_at',
} as const;

/** Tables only: the columns that the write set to null. Any other null column was left out. */
export const CLEARED = '_hw_cleared';

/** Change streams only. A delete keeps the old row in both the plain and the `before` columns. */
export const CHANGE = {
  op: '_hw_op',
  time: '_hw_change_time',
  /** The time of the row's previous change. */
  beforeTime: '_hw_previous_change_time',
  /** The time of the row's first change. */
  firstTime: '_hw_first_change_time',
  /** The change's place in the database's own log. */
  sourcePosition: '_hw_source_position',
  /** Counts the row's changes that counted, from 1. */
  revision: '_hw_revision',
  /** These three identify the version that this change ends; null when there is none. */
  replacesSeq: '_hw_replaces_seq',
  replacesEventTime: '_hw_replaces_event_time',
  replacesKnownTime: '_hw_replaces_known_time',
} as const;

export const beforeColumn = (name: string): string => `_hw_before_${name}`;
export const changeComputedColumn = (name: string): string => `_hw_computed_${name}`;

/** `stale` is a change older than its row's current version. */
export type RecordStatus = 'counted' | 'late' | 'duplicate' | 'stale';

export interface HistoryRecord {
  eventTime: number;
  knownTime: number;
  seq: number;
  status: RecordStatus;
  position: string | null;
  /** One for each column of the layout. */
  values: Value[];
}

export interface StoredColumn extends Column {
  /** For a computed column: identifies the code that made its values. */
  readonly fingerprint?: string;
}

export interface LayoutColumn extends StoredColumn {
  /** For a computed column: its function, and the columns that it sees. */
  readonly compute?: { readonly column: ComputedColumn; readonly from: readonly FeedColumn[] };
}

/** The source's own columns in history: declared, then those of its kind, then computed. */
export type Layout = readonly LayoutColumn[];

/** Fingerprints of a source's computed columns, by their names in history. */
export type Fingerprints = Readonly<Record<string, string>>;

const plain = ({ name, type }: Column): FeedColumn => ({ name, type, stored: name });

/** What `.changes` offers before its own computed columns. `op`, `ts` and `before_ts` hide columns so named. */
function changeColumns(source: SourcePlan): FeedColumn[] {
  const row = [...source.columns, ...source.computed];
  const all: FeedColumn[] = [
    { name: 'op', type: 'string', stored: CHANGE.op },
    { name: 'ts', type: 'timestamp', stored: CHANGE.time },
    { name: 'before_ts', type: 'timestamp', stored: CHANGE.beforeTime },
    ...row.map(plain),
    ...row.map(({ name, type }) => ({ name: `before_${name}`, type, stored: beforeColumn(name) })),
  ];
  return all.filter((column, index) => all.findIndex(({ name }) => name === column.name) === index);
}

export function feedColumns(source: SourcePlan, feed: Feed): FeedColumn[] {
  if (feed !== 'changes') return [...source.columns, ...source.computed].map(plain);
  const computed = source.changeComputed.map(({ name, type }) => ({ name, type, stored: changeComputedColumn(name) }));
  return [...changeColumns(source), ...computed];
}

const CHANGE_LAYOUT: Layout = [
  { name: CHANGE.op, type: 'string' },
  { name: CHANGE.time, type: 'timestamp' },
  { name: CHANGE.beforeTime, type: 'timestamp' },
  { name: CHANGE.firstTime, type: 'timestamp' },
  { name: CHANGE.sourcePosition, type: 'string' },
  { name: CHANGE.revision, type: 'int' },
  { name: CHANGE.replacesSeq, type: 'int' },
  { name: CHANGE.replacesEventTime, type: 'timestamp' },
  { name: CHANGE.replacesKnownTime, type: 'timestamp' },
];

export function layoutOf(source: SourcePlan, fingerprints: Fingerprints): Layout {
  const computed = (columns: readonly ComputedColumn[], from: FeedColumn[], stored: (name: string) => string) =>
    columns.map((column) => ({
      name: stored(column.name),
      type: column.type,
      fingerprint: fingerprints[stored(column.name)] ?? '',
      compute: { column, from },
    }));
  const declared = source.columns.map(({ name, type }) => ({ name, type }));
  const own = computed(source.computed, declared.map(plain), String);
  if (source.kind === 'events') return [...declared, ...own];
  if (source.kind === 'table') return [...declared, { name: CLEARED, type: 'string[]' }];

  const before = declared.map(({ name, type }) => ({ name, type, stored: beforeColumn(name) }));
  return [
    ...declared,
    ...before.map(({ stored, type }) => ({ name: stored, type })),
    ...CHANGE_LAYOUT,
    ...own,
    ...computed(source.computed, before, beforeColumn),
    ...computed(source.changeComputed, changeColumns(source), changeComputedColumn),
  ];
}

export function indexIn(layout: readonly Column[], name: string): number {
  return layout.findIndex((column) => column.name === name);
}
