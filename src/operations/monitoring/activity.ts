/** The last few minutes of a store, read from its own records, so that it looks the same embedded and deployed. */

import { SYSTEM } from '../../kernel/layout.js';
import { DAY_MS } from '../../kernel/time.js';
import { APPLIED_AT, withApplyTimes } from '../../pipeline/ingest/log/apply-times.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import { findFiles } from '../../storage/history/index/files.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { scanHistory } from '../../storage/history/scan.js';
import { servingRelease } from '../../storage/registry/registry.js';
import type { Store } from '../../storage/store.js';
import { readLookups } from '../audit/lookup-log.js';

const SPAN_MS = 15 * 60_000;
const STEP_MS = 5000;
const MOST_LOOKUPS = 20_000;

export interface Activity {
  readonly stepMs: number;
  /** Where each step starts. The lists below have one value for each. */
  readonly times: readonly number[];
  readonly counted: readonly number[];
  readonly late: readonly number[];
  readonly repeated: readonly number[];
  readonly freshnessMs: { readonly p50: readonly (number | null)[]; readonly p99: readonly (number | null)[] };
  /** Over the whole span. */
  readonly freshnessP99Ms: number | null;
  readonly loggedLookups: number;
  readonly lookupP99Ms: number | null;
}

/** The live commits in files that end at `since` or later. A stream that is over a day behind shows nothing. */
async function commitsSince({ objects }: Store, source: string, since: number) {
  const { files, frontier } = await findFiles(objects, source, { knownTime: { from: since - DAY_MS, to: Infinity } });
  const recent = files.filter(({ log, committedAt }) => log !== IMPORT_LOG && committedAt >= since);
  const starts = recent.reverse().map(({ log, from }) => [log, from - 1]);
  return { frontier, after: { ...frontier, ...Object.fromEntries(starts) } };
}

export async function readActivity(store: Store): Promise<Activity> {
  const now = store.clock.now();
  const until = Math.floor(now / STEP_MS) * STEP_MS;
  const since = until - SPAN_MS;
  const { catalog } = servingRelease(await store.registry.current()).loaded;
  const rows = await withWorkspace(store.scratch, async (workspace) => {
    const parts: string[] = [];
    for (const source of catalog.sources.keys()) {
      const { relation } = await scanHistory(
        workspace,
        store.objects,
        source,
        [],
        await commitsSince(store, source, since),
      );
      // A record that is still waiting to be applied is as stale as its wait so far.
      parts.push(`SELECT epoch_ms(${SYSTEM.committedAt}) AS time, ${SYSTEM.status} AS status,
        greatest(0, least(epoch_ms(${APPLIED_AT}), ${now}) - epoch_ms(${SYSTEM.knownTime})) AS wait
        FROM ${await withApplyTimes(workspace, store, source, relation)}`);
    }
    const quantile = (share: number) => `quantile_disc(wait, ${share}) FILTER (status = 'counted')`;
    return workspace.rows(`SELECT (time - ${since}) // ${STEP_MS} AS step, count(*) FILTER (status = 'counted'),
        count(*) FILTER (status IN ('late', 'stale')), count(*) FILTER (status = 'duplicate'),
        ${quantile(0.5)}, ${quantile(0.99)}
      FROM (${parts.join(' UNION ALL ')}) WHERE time >= ${since} AND time < ${until} GROUP BY ROLLUP (step)`);
  });
  const steps = new Map(rows.map(([step, ...values]) => [step, values as (number | null)[]]));
  const times = Array.from({ length: SPAN_MS / STEP_MS }, (_, step) => since + step * STEP_MS);
  const series = <Empty>(column: number, empty: Empty) => times.map((_, step) => steps.get(step)?.[column] ?? empty);
  const { lookups, skipped } = await readLookups(store.objects, { since, until: now + 1 }, MOST_LOOKUPS);
  const latencies = Float64Array.from(lookups, ({ started, ended }) => ended - started).sort();
  return {
    stepMs: STEP_MS,
    times,
    counted: series(0, 0),
    late: series(1, 0),
    repeated: series(2, 0),
    freshnessMs: { p50: series(3, null), p99: series(4, null) },
    freshnessP99Ms: steps.get(null)?.[4] ?? null,
    loggedLookups: lookups.length + skipped,
    lookupP99Ms: latencies[Math.ceil(latencies.length * 0.99) - 1] ?? null,
  };
}
