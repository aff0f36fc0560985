/** The keys and times at which a view's rows are written: wherever a value can change. */
import type { FeaturePlan, ViewPlan } from '../../kernel/plan.js';
import { DAY_MS } from '../../kernel/time.js';
import { floorToSql, reachMs, type Steps } from '../../kernel/windows/edge.js';

const HOUR_MS = 3_600_000;

/** Values that move all the time have no ends, so they are sampled: hourly if any window is a day or shorter, else daily. */
export function defaultSampleMs({ features }: ViewPlan): number {
  const isSampled = ({ window, aggregation }: FeaturePlan) => window && (!window.closesAt || aggregation.changesForMs);
  return features.some((feature) => isSampled(feature) && reachMs(feature.edges) < 2 * DAY_MS) ? HOUR_MS : DAY_MS;
}

/** The times at which some feature can have a row. A table's can have one at any. */
export function stepsOf({ features }: ViewPlan, sampleMs: number): Steps[] {
  return features.flatMap(({ window, aggregation }) => {
    const samples = { stepMs: window ? sampleMs : 1, offsetMs: 0 };
    return window?.closesAt ? [window.closesAt, ...(aggregation.changesForMs ? [samples] : [])] : [samples];
  });
}

const ceilSql = (time: string, steps: Steps): string => floorToSql(`(${time} + ${steps.stepMs - 1})`, steps);

/**
 * A query for `key0`, `key1`, ... and `moment`, in epoch milliseconds from `from` to `to`. For each of the `entries`
 * it has every window end while the entry counts, and the first at which it no longer does.
 */
export function momentsSql(
  view: ViewPlan,
  entries: string,
  range: { from: number; to: number; sampleMs: number },
): string {
  const keys = view.keys.map((_, index) => `key${index}, `).join('');

  /** The steps at which an entry enters and leaves; and with `isEveryStep`, all those between. */
  function spanSql(steps: Steps, entersAt: string, leavesAt: string, isEveryStep: boolean): string {
    const enters = ceilSql(`greatest(known, ${entersAt})`, steps);
    const leaves = ceilSql(`least(until, ${leavesAt})`, steps);
    const spans = `SELECT DISTINCT ${keys}${enters} AS enters, ${leaves} AS leaves FROM (${entries})`;
    const moments = isEveryStep
      ? `generate_series(greatest(enters, ${ceilSql(`${range.from}::BIGINT`, steps)}), least(leaves, ${range.to}), ${steps.stepMs})`
      : '[enters, leaves]';
    return `SELECT ${keys}unnest(${moments}) AS moment FROM (${spans}) WHERE leaves IS NULL OR leaves >= enters`;
  }

  const queries = view.features.flatMap(({ edges: { start, end }, window, aggregation, parameter }) => {
    const samples = { stepMs: window ? range.sampleMs : 1, offsetMs: 0 };
    const entersAt = end.passesAtSql('event');
    const leavesAt = start?.passesAtSql('event') ?? (view.ttlMs === null ? 'NULL' : `event + ${view.ttlMs + 1}`);
    // With no start, nothing happens to an entry between those two times, unless its value moves by itself.
    const moves = spanSql(window?.closesAt ?? samples, entersAt, leavesAt, start !== null);
    const changesForMs = aggregation.changesForMs?.(parameter);
    if (changesForMs === undefined) return [moves];
    return [moves, spanSql(samples, entersAt, `least(${leavesAt}, ${entersAt} + ${changesForMs})`, true)];
  });
  const all = [...new Set(queries)].join(' UNION ALL ');
  return `SELECT DISTINCT * FROM (${all}) WHERE moment BETWEEN ${range.from} AND ${range.to}`;
}
