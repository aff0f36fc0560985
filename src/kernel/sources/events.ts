/** An event source: each record is a fact that never changes. */
import { SYSTEM } from '../layout.js';
import {
  computedLayout,
  declaredLayout,
  type FeedKind,
  rowColumns,
  type SourceKind,
  underOwnName,
  visibleColumns,
} from './kind.js';

export const eventSource: SourceKind = {
  label: 'events',
  declaredBy: 'eventSource',
  options: ['id', 'watermark', 'retention', 'computed'],
  keyOption: null,
  needsTimestamp: true,
  feed: 'events',
  isTable: false,
  hasStream: true,
  clearsColumns: false,
  versionsRows: false,
  layout: (source, fingerprints) => [
    ...declaredLayout(source),
    ...computedLayout(source.computed, visibleColumns(source).map(underOwnName), fingerprints),
  ],
};

export const eventsFeed: FeedKind = {
  records: 'events',
  eventTime: SYSTEM.eventTime,
  retracts: false,
  clearsColumns: false,
  isTable: false,
  columns: rowColumns,
};
