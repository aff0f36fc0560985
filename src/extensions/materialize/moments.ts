/** The keys and times at which a view's rows are written: wherever a value can change. */

import type { ViewPlan } from '../../kernel/plan.js';
import { DAY_MS } from '../../kernel/time.js';
import { type Edge, reachMs } from '../../kernel/window.js';

const HOUR_MS = 3_600_000;

/** Times that are `phaseMs` past a multiple of `stepMs`. */
interface Grid {
  readonly stepMs: number;
  readonly phaseMs: number;
}

/** Windows that move all the time have no ends, so they are sampled: hourly if any is a day or shorter, else daily. */
export function defaultSampleMs({ features }: ViewPlan): number {
  return features.some(({ window }) => window && window.kind !== 'sliding' && reachMs(window) < 2 * DAY_MS)
    ? HOUR_MS
    : DAY_MS;
}

// SQL's remainder takes the sign of the dividend, and times can be negative.
const floorSql = (time: string, { stepMs, phaseMs }: Grid): string =>
  `(${time} - ((${time} - ${phaseMs}) % ${stepMs} + ${stepMs}) % ${stepMs})`;

const ceilSql = (time: string, grid: Grid): string => floorSql(`(${time} + ${grid.stepMs - 1})`, grid);

/** The SQL twin of the kernel's `passesAt`. */
function passesSql({ stepMs, offsetMs, lagMs, shiftMs }: Edge): string {
  return `(${floorSql(`(event - ${shiftMs})`, { stepMs, phaseMs: offsetMs })} + ${stepMs + lagMs})`;
}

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
  const windows = new Map(view.features.map(({ edges, window }) => [edges, window]));
  const queries = [...windows].map(([{ start, end }, window]) => {
    const sample = { stepMs: window ? range.sampleMs : 1, phaseMs: 0 };
    const grid = window?.kind === 'sliding' ? { stepMs: end.stepMs, phaseMs: end.offsetMs + end.lagMs } : sample;
    const enters = ceilSql(`greatest(known, ${passesSql(end)})`, grid);
    const expires = view.ttlMs === null ? 'NULL' : `event + ${view.ttlMs + 1}`;
    const leaves = ceilSql(`least(until, ${start ? passesSql(start) : expires})`, grid);
    const spans = `SELECT DISTINCT ${keys}${enters} AS enters, ${leaves} AS leaves FROM (${entries})`;
    // With no start, nothing happens to an entry between those two times.
    const moments = start
      ? `generate_series(greatest(enters, ${ceilSql(`${range.from}::BIGINT`, grid)}), least(leaves, ${range.to}), ${grid.stepMs})`
      : '[enters, leaves]';
    return `SELECT ${keys}unnest(${moments}) AS moment FROM (${spans}) WHERE leaves IS NULL OR leaves >= enters`;
  });
  return `SELECT DISTINCT * FROM (${queries.join(' UNION ALL ')}) WHERE moment BETWEEN ${range.from} AND ${range.to}`;
}
