/** How far a view's entries cover the labels. A sweep finds this on its way; otherwise it takes a pass in SQL. */
import { MAX_TIME } from '../../../kernel/time.js';
import { NO_NUMBER } from '../../../storage/duckdb/text-numbers.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import type { HistoryBounds } from '../../../storage/history/index/files.js';
import type { Rows } from './pull.js';
import type { SweepInput } from './sweep-input.js';
import type { ViewTask } from './tasks.js';

export interface Coverage {
  /** When the first entry and the last began to count. Infinite, if there are none. */
  readonly first: number;
  readonly last: number;
  /** By the task's lookup: how many labels have a key that no entry has. */
  readonly unmatched: readonly number[];
  /** All of history's. Left out, `unmatched` is known to hold no key that was merely quiet. */
  readonly eventTime?: HistoryBounds['eventTime'];
}

/** For a view that was read only within its reach. No entry began to count outside its times, and JSON can hold it. */
export function coverageByIndex({ eventTime, knownTime }: HistoryBounds, unmatched: readonly number[]): Coverage {
  if (!eventTime || !knownTime) return { first: MAX_TIME, last: -MAX_TIME, unmatched };
  const [first, last] = [Math.max(eventTime.least, knownTime.least), Math.max(eventTime.greatest, knownTime.greatest)];
  return { first, last, unmatched, eventTime };
}

export class CoverageTally implements Coverage {
  first = Infinity;
  last = -Infinity;
  readonly unmatched: number[];
  readonly #isMatched: Uint8Array;

  constructor(
    keys: number,
    lookups: number,
    private readonly labels: number,
  ) {
    this.#isMatched = new Uint8Array(keys);
    this.unmatched = new Array(lookups).fill(0);
  }

  addEntries({ keys, columns }: Rows): void {
    const [event, known] = [columns.get('event')!, columns.get('known') ?? columns.get('event')!];
    let { first, last } = this;
    for (let row = 0; row < keys.length; row++) {
      let time = event[row]!;
      if (known[row]! > time) time = known[row]!;
      if (time < first) first = time;
      if (time > last) last = time;
      if (keys[row] !== NO_NUMBER) this.#isMatched[keys[row]!] = 1;
    }
    this.first = first;
    this.last = last;
  }

  /** Takes a bucket's probes, once all the entries have been added. */
  addProbes(keys: Int32Array, bits: number, bucket: number, slots: Float64Array): void {
    for (let probe = 0; probe < keys.length; probe++) {
      const isMatched = this.#isMatched[(keys[probe]! << bits) | bucket] === 1;
      if (!isMatched) this.unmatched[Math.floor(slots[probe]! / this.labels)]!++;
    }
  }
}

export async function coverageOf(
  workspace: Workspace,
  { task, input: { probes, entries } }: { readonly task: ViewTask; readonly input: SweepInput },
  labels: number,
): Promise<Coverage> {
  // One pass over history gives both its span and its keys.
  const seen = workspace.name('seen');
  await workspace.runApart(`CREATE TABLE ${seen} AS
    SELECT key, min(greatest(event, known)) AS first, max(greatest(event, known)) AS last FROM (${entries}) GROUP BY key`);
  const [first, last] = (await workspace.rows(`SELECT min(first), max(last) FROM ${seen}`))[0] as (number | null)[];
  const counts = await workspace.rows(
    `SELECT slot // ${labels}, count(*) FROM (${probes}) ANTI JOIN ${seen} USING (key) GROUP BY ALL`,
  );
  await workspace.runApart(`DROP TABLE ${seen}`);
  const byLookup = new Map(counts as [number, number][]);
  const unmatched = task.lookups.map((_, lookup) => byLookup.get(lookup) ?? 0);
  return { first: first ?? Infinity, last: last ?? -Infinity, unmatched };
}
