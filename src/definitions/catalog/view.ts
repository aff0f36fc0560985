import { show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import { LIMITS } from '../../kernel/limits.js';
import {
  type AggregationName,
  type FeaturePlan,
  type Feed,
  type Input,
  resultType,
  type SourcePlan,
  type ViewPlan,
} from '../../kernel/plan.js';
import { feedColumns } from '../../kernel/sources/index.js';
import { formatDuration } from '../../kernel/time.js';
import { KEY_TYPES } from '../../kernel/types/index.js';
import { COLUMN_TYPES, type ValueType } from '../../kernel/values.js';
import { edgesOf, reachMs, TABLE_EDGES, type WindowEdges } from '../../kernel/window.js';
import type { Options } from './options.js';
import { planWhere } from './where.js';
import { planWindow } from './window.js';

const NUMBERS: readonly ValueType[] = ['int', 'float'];
const ORDERED: readonly ValueType[] = [...NUMBERS, 'timestamp'];
const SCALARS: readonly ValueType[] = [...ORDERED, 'string', 'bool'];

const TAKES: Record<AggregationName, readonly ValueType[]> = {
  count: COLUMN_TYPES,
  first: COLUMN_TYPES,
  last: COLUMN_TYPES,
  sum: NUMBERS,
  avg: NUMBERS,
  variance: NUMBERS,
  stddev: NUMBERS,
  approxPercentile: NUMBERS,
  min: ORDERED,
  max: ORDERED,
  countDistinct: SCALARS,
  approxCountDistinct: SCALARS,
  lastN: SCALARS,
  topK: SCALARS,
};

function parameterOf(feature: Options, fn: AggregationName): number {
  const value = feature.get('parameter');
  if (fn === 'approxPercentile') {
    if (typeof value === 'number' && value >= 0 && value <= 1) return value;
    feature.fail(`approxPercentile takes a fraction from 0 to 1, such as 0.95, but got ${show(value)}.`);
  }
  if (fn !== 'lastN' && fn !== 'topK') return 0;
  if (typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= LIMITS.listLength) return value;
  return feature.fail(`${fn} takes a whole number from 1 to ${LIMITS.listLength}, but got ${show(value)}.`);
}

/** The index of an equal item, after adding it if there is none. */
function intern<T>(items: T[], item: T): number {
  const index = items.findIndex((other) => JSON.stringify(other) === JSON.stringify(item));
  return index >= 0 ? index : items.push(item) - 1;
}

export function planView(options: Options, source: SourcePlan, feed: Feed): ViewPlan {
  options.allow('kind', 'name', 'source', 'keys', 'features', 'derived', 'publish', 'materialize');
  const columns = feedColumns(source, feed);
  const keys = options.strings('keys').map((name) => options.column('keys', name, columns, KEY_TYPES));
  const inputs: Input[] = [];
  const allEdges: WindowEdges[] = [];

  const planFeature = (name: string, definition: unknown): FeaturePlan => {
    const label = `feature ${show(name)}`;
    if (!isRecord(definition) || typeof definition.fn !== 'string') {
      options.fail(`${label} is not an aggregation. Give one such as count({ window }), or move it to derived.`);
    }
    const call = options.within(label, definition);
    const fn = call.oneOf('fn', Object.keys(TAKES) as AggregationName[]);
    const countsRows = fn === 'count' && definition.column === null;
    const column = countsRows ? null : call.column(fn, definition.column, columns, TAKES[fn]);
    const parameter = parameterOf(call, fn);
    const feature = options.within(label, definition.options ?? {}).allow('window', 'where');
    const window = planWindow(feature);
    if (source.retentionMs !== null && reachMs(window) > source.retentionMs) {
      const retention = formatDuration(source.retentionMs);
      feature.fail(
        `its window reaches past the source's retention of ${retention}. Lengthen the retention, or shorten the window.`,
      );
    }
    return {
      ...feature.metadata(),
      name,
      type: resultType(fn, column?.type ?? 'int'),
      fn,
      parameter,
      input: intern(inputs, { column, where: planWhere(feature, columns) }),
      window,
      edges: allEdges[intern(allEdges, edgesOf(window))]!,
    };
  };

  // Inputs are numbered in name order, so that reordering a file's features changes nothing stored.
  const entries = options.entries('features');
  const planned = new Map(
    entries.toSorted(([a], [b]) => (a < b ? -1 : 1)).map(([name, definition]) => [name, planFeature(name, definition)]),
  );
  const features = entries.map(([name]) => planned.get(name)!);
  if (features.length === 0) options.fail('features is empty. Add one, such as count({ window: lifetime() }).');
  const derived = options.functions('derived');
  options.checkColumnNames(
    'key or feature',
    [...keys, ...features, ...derived].map(({ name }) => name),
  );

  return {
    ...options.metadata(),
    name: options.name(),
    source,
    feed,
    keys,
    inputs,
    features,
    derived,
    ttlMs: null,
    publish: options.oneOf('publish', ['continuous', 'offline'] as const, options.get('publish') ?? 'continuous'),
    publishSchedule: null,
    materialize: options.schedule('materialize'),
  };
}

export function planTableView(options: Options, source: SourcePlan): ViewPlan {
  const columns = feedColumns(source, 'table');
  const values = columns.filter(({ name }) => name !== source.timestamp && !source.primaryKey.includes(name));
  if (values.length === 0) options.fail('schema has only keys and a timestamp. Add the columns to serve.');
  const byName = values.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  const modes = ['continuous', 'triggered', 'snapshot', 'offline'] as const;
  const publish = options.oneOf('publish', modes, options.get('publish') ?? 'continuous');
  if (options.has('schedule') && publish !== 'triggered' && publish !== 'snapshot') {
    options.fail(`a schedule needs publish: 'triggered' or 'snapshot', but publish is ${show(publish)}.`);
  }
  return {
    ...options.metadata(),
    name: source.name,
    source,
    feed: 'table',
    keys: source.primaryKey.map((name) => options.column('keys', name, columns)),
    inputs: byName.map((column) => ({ column, where: [] })),
    features: values.map((column) => ({
      name: column.name,
      type: column.type,
      fn: 'latest',
      parameter: 0,
      input: byName.indexOf(column),
      window: null,
      edges: TABLE_EDGES,
    })),
    derived: [],
    ttlMs: options.optionalDuration('ttl'),
    publish,
    publishSchedule: options.schedule('schedule'),
    materialize: null,
  };
}
