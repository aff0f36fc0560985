/** A feature's definition in plain words. */

import type { FeaturePlan, FeedColumn, ViewPlan } from '../../kernel/plan.js';
import { feedColumns } from '../../kernel/sources/index.js';
import { formatDuration } from '../../kernel/time.js';
import { type Scalar, toJson } from '../../kernel/values.js';
import type { Condition } from '../../kernel/where.js';
import type { Window } from '../../kernel/window.js';

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;
const RECORDS = { events: 'events', rows: 'rows', changes: 'changes', table: 'rows' } as const;

function spanInWords(window: Window): string {
  if (window.kind === 'lifetime') return 'over all time';
  const size = formatDuration(window.sizeMs);
  if (window.kind === 'rolling') {
    return `over the last ${size}${window.resolutionMs > 1 ? `, in steps of ${formatDuration(window.resolutionMs)}` : ''}`;
  }
  const offset = window.offsetMs > 0 ? `, offset by ${formatDuration(window.offsetMs)}` : '';
  if (window.kind === 'toDate') return `in the current ${size} period so far${offset}`;
  if (window.slideMs === window.sizeMs) return `in the last closed ${size} period${offset}`;
  return `in the last closed ${size} window, sliding by ${formatDuration(window.slideMs)}${offset}`;
}

function conditionInWords(condition: Condition, { name, type }: FeedColumn): string {
  const spell = (value: Scalar): string => JSON.stringify(toJson(value, type));
  if (condition.op === 'isNull') return `${name} is null`;
  if ('value' in condition) return `${name} ${SIGNS[condition.op]} ${spell(condition.value)}`;
  const verb = condition.op === 'in' ? 'is' : 'is not';
  return `${name} ${verb} ${condition.values.map(spell).join(' or ') || (condition.op === 'in' ? 'in an empty list' : 'null')}`;
}

function measureInWords({ fn, parameter }: FeaturePlan, column: string): string {
  return {
    count: `Number of ${column} values`,
    sum: `Sum of ${column}`,
    avg: `Mean of ${column}`,
    min: `Smallest ${column}`,
    max: `Largest ${column}`,
    variance: `Sample variance of ${column}`,
    stddev: `Sample standard deviation of ${column}`,
    countDistinct: `Number of distinct ${column} values`,
    approxCountDistinct: `Approximate number of distinct ${column} values`,
    approxPercentile: `Approximate ${parameter} quantile of ${column}`,
    first: `First ${column}`,
    last: `Last ${column}`,
    latest: `Latest ${column} written`,
    lastN: `Last ${parameter} ${column} values`,
    topK: `The ${parameter} most frequent ${column} values`,
  }[fn];
}

export function describeFeature(view: ViewPlan, feature: FeaturePlan): string {
  const { column, where } = view.inputs[feature.input]!;
  const { window } = feature;
  const measure = column ? measureInWords(feature, column.name) : `Number of ${RECORDS[view.feed]}`;
  if (!window) return view.ttlMs === null ? measure : `${measure}, if within the last ${formatDuration(view.ttlMs)}`;
  const columns = feedColumns(view.source, view.feed);
  const tests = where.map((condition) =>
    conditionInWords(condition, columns.find(({ stored }) => stored === condition.column)!),
  );
  const filter = tests.length > 0 ? ` where ${tests.join(' and ')},` : '';
  return `${measure}${filter} ${spanInWords(window)}${window.delayMs > 0 ? `, delayed by ${formatDuration(window.delayMs)}` : ''}`;
}
