/** Every kind of source and every feed, under the name that plans and the registry store. */
import type { Fingerprints, Layout } from '../layout.js';
import type { Feed, FeedColumn, SourcePlan, ViewPlan } from '../plan.js';
import { changeStream, changesFeed, rowsFeed } from './change-stream.js';
import { eventSource, eventsFeed } from './events.js';
import type { FeedKind, SourceKind } from './kind.js';
import { tableFeed, tableSource } from './table.js';

const KINDS: Record<SourcePlan['kind'], SourceKind> = { events: eventSource, cdc: changeStream, table: tableSource };

const FEEDS: Record<Feed, FeedKind> = { events: eventsFeed, rows: rowsFeed, changes: changesFeed, table: tableFeed };

export const kindOf = ({ kind }: Pick<SourcePlan, 'kind'>): SourceKind => KINDS[kind];

export const feedOf = ({ feed }: Pick<ViewPlan, 'feed'>): FeedKind => FEEDS[feed];

/** The kind of source that a feature file's function declares, if it declares one. */
export const kindDeclaredBy = (name: string): SourcePlan['kind'] | undefined =>
  (Object.keys(KINDS) as SourcePlan['kind'][]).find((kind) => KINDS[kind].declaredBy === name);

export const layoutOf = (source: SourcePlan, fingerprints: Fingerprints): Layout =>
  kindOf(source).layout(source, fingerprints);

export const feedColumns = (source: SourcePlan, feed: Feed): FeedColumn[] => FEEDS[feed].columns(source);
