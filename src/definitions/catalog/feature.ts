/** Checks one feature of a view: its aggregation, its window and its filter. */
import { resultType, typesTaken } from '../../kernel/aggregations/aggregation.js';
import { AGGREGATIONS } from '../../kernel/aggregations/index.js';
import { show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import type { FeaturePlan, FeedColumn, Input, SourcePlan } from '../../kernel/plan.js';
import { formatDuration } from '../../kernel/time.js';
import { reachMs } from '../../kernel/windows/edge.js';
import { WINDOWS } from '../../kernel/windows/index.js';
import type { Window } from '../../kernel/windows/window.js';
import type { Options } from './options.js';
import { planWhere } from './where.js';

/** The view has yet to number its input, and to share its edges. */
type CheckedFeature = Omit<FeaturePlan, 'input' | 'edges'> & { readonly input: Input; readonly window: Window };

function kindNamed<Kind extends { readonly name: string }>(call: Options, field: string, kinds: readonly Kind[]): Kind {
  const names = kinds.map(({ name }) => name);
  return kinds[names.indexOf(call.oneOf(field, names))]!;
}

function planWindow(feature: Options, { retentionMs }: SourcePlan): Window {
  const definition = feature.get('window');
  if (!isRecord(definition) || typeof definition.kind !== 'string') {
    feature.fail(`window is ${show(definition)}. Give one such as rolling('1h') or lifetime().`);
  }
  const call = feature.within(`${definition.kind} window`, definition);
  const options = feature.within(`${definition.kind} window`, definition.options);
  const kind = kindNamed(call, 'kind', WINDOWS);
  const delayMs = options.allow('delay', ...kind.options).optionalDuration('delay', { zero: true }) ?? 0;
  const window = { ...kind.plan(call, options, delayMs), delayMs };
  if (retentionMs === null || reachMs(window.edges) <= retentionMs) return window;
  const remedy = 'Lengthen the retention, or shorten the window.';
  return feature.fail(`its window reaches past the source's retention of ${formatDuration(retentionMs)}. ${remedy}`);
}

export function planFeature(
  view: Options,
  [name, definition]: [string, unknown],
  source: SourcePlan,
  columns: readonly FeedColumn[],
): CheckedFeature {
  const label = `feature ${show(name)}`;
  if (!isRecord(definition) || typeof definition.fn !== 'string') {
    view.fail(`${label} is not an aggregation. Give one such as count({ window }), or move it to derived.`);
  }
  const call = view.within(label, definition);
  const aggregation = kindNamed(call, 'fn', AGGREGATIONS);
  if (aggregation.takes === 'none' && typeof definition.options === 'string') {
    call.fail(`${aggregation.name} takes no column. Give it only its options, with a where if it is to skip nulls.`);
  }
  const hasColumn = aggregation.takes !== 'none' && !(aggregation.isColumnOptional && definition.column === null);
  const column = hasColumn ? call.column(aggregation.name, definition.column, columns, typesTaken(aggregation)) : null;
  const options = view.within(label, definition.options ?? {});
  options.allow('window', 'where', ...(aggregation.parameter?.options ?? []));
  const parameter = aggregation.parameter?.read(definition.parameter, options, aggregation.name) ?? 0;
  const window = planWindow(options, source);
  const feature = { name, type: resultType(aggregation, column?.type ?? 'int'), parameter };
  const input = { column, where: planWhere(options, columns) };
  return { ...options.metadata(), ...feature, aggregation, state: aggregation.state(feature), input, window };
}
