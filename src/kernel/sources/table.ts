/** A feature table: each record writes some columns of one key's row. */
import { CLEARED, SYSTEM } from '../layout.js';
import { declaredLayout, type FeedKind, rowColumns, type SourceKind } from './kind.js';

export const tableSource: SourceKind = {
  label: 'table',
  declaredBy: 'featureTable',
  options: ['keys', 'ttl', 'publish', 'schedule'],
  keyOption: 'keys',
  needsTimestamp: false,
  feed: 'table',
  isTable: true,
  hasStream: false,
  clearsColumns: true,
  versionsRows: false,
  layout: (source) => [...declaredLayout(source), { name: CLEARED, type: 'string[]' }],
};

export const tableFeed: FeedKind = {
  records: 'rows',
  eventTime: SYSTEM.eventTime,
  retracts: false,
  clearsColumns: true,
  isTable: true,
  columns: rowColumns,
};
