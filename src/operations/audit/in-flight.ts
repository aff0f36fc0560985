/**
 * Whether records that were not yet applied account for what a view served. A key takes each log's commits whole and
 * in order, so the states it can have been in are few. The served values must be exactly those of one such state:
 * that some record was under way exempts nothing.
 */

import { beforeColumn, CHANGE, SYSTEM } from '../../kernel/layout.js';
import type { LookupPlan, SetPlan, ViewPlan } from '../../kernel/plan.js';
import { feedOf } from '../../kernel/sources/index.js';
import type { Column } from '../../kernel/values.js';
import { APPLIED_AT, IS_IMPORTED, knownNoEarlierThan } from '../../pipeline/ingest/log/apply-times.js';
import type { LoggedLookup } from '../../pipeline/lookup/sampling.js';
import { identifier } from '../../storage/duckdb/text.js';
import { transpose, type Workspace } from '../../storage/duckdb/workspace.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { LOG_COLUMN } from '../../storage/history/scan.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { Store } from '../../storage/store.js';
import { isSame, type Question, recompute, valueIn } from './recompute.js';

/** Trying a state copies its key's records. These bound that work, for one view. */
const MOST_COPIES = 4_000_000;
const MOST_STATES = 256;

const STATE = { name: '_hw_state', stored: '_hw_state', type: 'int' } as const;

/** `undecided` had too many possible states to try. */
export type Finding = 'inFlight' | 'laterImport' | 'undecided' | 'mismatch';

export interface Inquiry {
  readonly workspace: Workspace;
  readonly store: Store;
  readonly definitions: Definitions;
  readonly set: SetPlan;
  readonly lookup: LookupPlan;
  /** The view's history, with `APPLIED_AT`. */
  readonly history: string;
  /** The view's seeds, which stand only for commits that were applied before any of the lookups. */
  readonly seeds?: string;
  /** How far the clocks of a writer and of a lookup may differ. */
  readonly skewMs: number;
}

/** For each question, whether `history` gives the view's features as they were served. */
async function reproduces(inquiry: Inquiry, keys: readonly Column[], asked: readonly (Question & LoggedLookup)[]) {
  const { workspace, store, definitions, lookup, history, seeds } = inquiry;
  const outputs = lookup.outputs.map(({ name, type }) => ({ name, type }));
  const set = { name: inquiry.set.name, lookups: [lookup], keys, request: [], derived: [], outputs };
  const histories = {
    views: new Map([[lookup.view.name, { relation: history, scanned: history, seeds }]]),
    frontiers: {},
  };
  const answers = await recompute(workspace, store, { definitions, set, histories }, asked);
  return answers.map((answer, row) => outputs.every((output) => isSame(answer, asked[row]!.values, output)));
}

/** The records that change each key, as `_hw_key0`... A row that moves also changes the key that it leaves. */
function touchingSql(view: ViewPlan, history: string): string {
  const { keys } = view;
  const part = (isOwn: boolean, stored: (name: string) => string, test: string) => {
    const columns = keys.map((key, index) => `, ${identifier(stored(key.stored))} AS _hw_key${index}`).join('');
    return `SELECT *, ${isOwn} AS _hw_own ${columns} FROM ${history} WHERE ${SYSTEM.status} = 'counted' AND (${test})`;
  };
  const moved = keys.map(({ stored }) => `${identifier(stored)} IS DISTINCT FROM ${identifier(beforeColumn(stored))}`);
  const leaving = feedOf(view).retracts && keys.length > 0 ? [part(false, beforeColumn, moved.join(' OR '))] : [];
  return [part(true, String, 'true'), ...leaving].join(' UNION ALL ');
}

/** A join of lookups, as `_hw_lookup` with their times, to the records that change their keys. */
async function joinRecords({ workspace, lookup, history }: Inquiry, served: readonly LoggedLookup[]) {
  const keys = lookup.view.keys.map(({ type }, index) => ({ name: `_hw_key${index}`, type }));
  const times = ['_hw_lookup', '_hw_at', '_hw_started', '_hw_finished'].map((name) => ({ name, type: 'int' as const }));
  const writer = await workspace.createTable('served', [...times, ...keys]);
  const keyOf = (fields: LoggedLookup['keys']) =>
    keys.map(({ type }, index) => valueIn(fields, { name: lookup.on[index]!, type }));
  writer.append(transpose(served.map((row, index) => [index, row.at, row.started, row.ended, ...keyOf(row.keys)])));
  writer.close();
  const using = keys.length > 0 ? `USING (${keys.map(({ name }) => name).join(', ')})` : 'ON true';
  const keyList = keys.map(({ name }) => `${name}, `).join('');
  return { lookups: writer.table, records: `(${touchingSql(lookup.view, history)})`, using, keyList };
}

type Joined = Awaited<ReturnType<typeof joinRecords>>;

/** By log: the first commit that the key had not taken. */
type State = readonly (readonly [log: string, missedFrom: number])[];

interface Doubt {
  states: State[];
  /** An import fills a key in several writes, so what a lookup saw meanwhile cannot be told. */
  wasImporting: boolean;
}

/** For each lookup, the states that lack something which history holds for its time. */
async function doubtsOf({ workspace, skewMs }: Inquiry, { lookups, records, using, keyList }: Joined, count: number) {
  const rows = await workspace.rows(`WITH commits AS (
      SELECT ${keyList} ${LOG_COLUMN} AS log, ${SYSTEM.commit} AS number, epoch_ms(min(${SYSTEM.knownTime})) AS known,
        epoch_ms(min(${SYSTEM.committedAt})) AS made, epoch_ms(min(${APPLIED_AT})) AS applied
      FROM ${records} WHERE epoch_ms(${APPLIED_AT}) >= (SELECT min(_hw_started) - ${skewMs} FROM ${lookups}) GROUP BY ALL)
    SELECT _hw_lookup, log, coalesce(list(number) FILTER (made <= _hw_finished + ${skewMs}), []),
      min(number) FILTER (made > _hw_finished + ${skewMs})
    FROM ${lookups} JOIN commits ${using} WHERE known <= _hw_at AND applied >= _hw_started - ${skewMs} GROUP BY ALL`);
  const doubts = Array.from({ length: count }, (): Doubt => ({ states: [[]], wasImporting: false }));
  for (const [index, log, underWay, notYetMade] of rows as [number, string, number[], number | null][]) {
    const doubt = doubts[index]!;
    const cuts = [...underWay, notYetMade].map((commit): State => (commit === null ? [] : [[log, commit]]));
    doubt.states = doubt.states.flatMap((state) => cuts.map((cut) => [...state, ...cut])).slice(0, MOST_STATES + 2);
    doubt.wasImporting ||= log === IMPORT_LOG && underWay.length > 0;
  }
  return doubts.map((doubt) => ({ ...doubt, states: doubt.states.filter((state) => state.length > 0) }));
}

interface Trial {
  readonly lookup: number;
  readonly state: State;
}

/** A history in which each trial is a key of its own, with its seed and the records that its state holds. */
async function historyOfTrials({ workspace, lookup, seeds }: Inquiry, joined: Joined, trials: readonly Trial[]) {
  const table = async (columns: readonly Column[], rows: (string | number)[][]) => {
    const writer = await workspace.createTable('trials', columns);
    writer.append(transpose(rows));
    writer.close();
    return writer.table;
  };
  const trial = { name: '_hw_trial', type: 'int' } as const;
  const owners = await table(
    [trial, { name: '_hw_lookup', type: 'int' }],
    trials.map(({ lookup: owner }, index) => [index, owner]),
  );
  const cuts = await table(
    [trial, { name: LOG_COLUMN, type: 'string' }, { name: '_hw_missed_from', type: 'int' }],
    trials.flatMap(({ state }, index) => state.map((cut) => [index, ...cut])),
  );
  const copies = workspace.name('copies');
  await workspace.run(`CREATE TABLE ${copies} AS
    SELECT *, CASE WHEN _hw_own THEN _hw_trial END AS ${STATE.name},
      row_number() OVER (ORDER BY _hw_trial, ${SYSTEM.seq}) AS _hw_copy
    FROM ${owners} JOIN ${joined.lookups} USING (_hw_lookup) JOIN ${joined.records} ${joined.using}
    LEFT JOIN ${cuts} USING (_hw_trial, ${LOG_COLUMN})
    WHERE _hw_missed_from IS NULL OR ${SYSTEM.commit} < _hw_missed_from`);
  // Copies are numbered afresh, so that a change ends only its own trial's copy of a row.
  const renumbered = `SELECT own.* REPLACE (own._hw_copy AS ${SYSTEM.seq}`;
  const query = feedOf(lookup.view).retracts
    ? `${renumbered}, ended._hw_copy AS ${CHANGE.replacesSeq}) FROM ${copies} AS own LEFT JOIN ${copies} AS ended
          ON ended._hw_trial = own._hw_trial AND ended.${SYSTEM.seq} = own.${CHANGE.replacesSeq}`
    : `${renumbered}) FROM ${copies} AS own`;
  const view = workspace.name('tried');
  await workspace.run(`CREATE VIEW ${view} AS ${query}`);
  const isOwn = ['true', ...lookup.view.keys.map((_, index) => `key${index} = _hw_key${index}`)].join(' AND ');
  return {
    history: view,
    seeds:
      seeds &&
      `SELECT _hw_trial AS key0, event, known, seed
      FROM ${owners} JOIN ${joined.lookups} USING (_hw_lookup) JOIN (${seeds}) ON ${isOwn}`,
  };
}

async function tryEveryState(inquiry: Inquiry, served: readonly LoggedLookup[]): Promise<Finding[]> {
  const joined = await joinRecords(inquiry, served);
  const { lookups, records, using, keyList } = joined;
  const doubts = await doubtsOf(inquiry, joined, served.length);
  const counted = await inquiry.workspace.rows(`SELECT _hw_lookup, size FROM ${lookups}
    JOIN (SELECT ${keyList} count(*) AS size FROM ${records} GROUP BY ALL) ${using}`);
  const sizes = new Map(counted as [number, number][]);

  const trials: Trial[] = [];
  let copies = 0;
  const findings = doubts.map(({ states, wasImporting }, lookup): Finding => {
    const cost = states.length * (sizes.get(lookup) ?? 0);
    if (wasImporting) return 'laterImport';
    if (states.length > MOST_STATES || copies + cost > MOST_COPIES) return 'undecided';
    copies += cost;
    trials.push(...states.map((state) => ({ lookup, state })));
    return 'mismatch';
  });
  if (trials.length === 0) return findings;

  const tried = await historyOfTrials(inquiry, joined, trials);
  const lookup = { ...inquiry.lookup, view: { ...inquiry.lookup.view, keys: [STATE] }, on: [STATE.name] };
  const asked = trials.map((trial, index) => ({ ...served[trial.lookup]!, keys: { [STATE.name]: index } }));
  const matches = await reproduces({ ...inquiry, lookup, ...tried }, [STATE], asked);
  for (const { lookup: index, state } of trials.filter((_, trial) => matches[trial])) {
    if (state.every(([log]) => log === IMPORT_LOG)) findings[index] = 'laterImport';
    else if (findings[index] === 'mismatch') findings[index] = 'inFlight';
  }
  return findings;
}

/** States that can be tried for every lookup in one sweep: when each record is taken to have become visible. */
const USUAL_STATES: readonly (readonly [Finding, string])[] = [
  ['laterImport', `CASE WHEN ${IS_IMPORTED} THEN ${APPLIED_AT} END`],
  ['inFlight', APPLIED_AT],
  ['inFlight', SYSTEM.committedAt],
];

/** Takes lookups that differ from history in one view, and says why for each. */
export async function accountFor(
  inquiry: Inquiry,
  served: readonly LoggedLookup[],
): Promise<Map<LoggedLookup, Finding>> {
  const findings = new Map<LoggedLookup, Finding>();
  let open = served;
  for (const [finding, visibleAt] of USUAL_STATES) {
    const history = await knownNoEarlierThan(inquiry.workspace, inquiry.history, visibleAt);
    const matches = await reproduces({ ...inquiry, history }, inquiry.set.keys, open);
    for (const lookup of open.filter((_, row) => matches[row])) findings.set(lookup, finding);
    open = open.filter((_, row) => !matches[row]);
  }
  const rest = open.length > 0 ? await tryEveryState(inquiry, open) : [];
  for (const [row, finding] of rest.entries()) findings.set(open[row]!, finding);
  return findings;
}
