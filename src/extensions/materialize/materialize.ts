/** Writes a view's values over time to Parquet, for engines that do their own as-of joins. */
import { rm } from 'node:fs/promises';
import { resolveSet } from '../../definitions/catalog/set.js';
import { ROW } from '../../formats/files/types.js';
import { writeFile } from '../../formats/files/write.js';
import { HeadwaterError, show, suggest } from '../../kernel/errors.js';
import { indexIn, SYSTEM } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import { DAY_MS, MIN_TIME } from '../../kernel/time.js';
import { getOwn } from '../../kernel/values.js';
import { featuresAt } from '../../pipeline/training/join/features-at.js';
import { openHistories } from '../../pipeline/training/join/histories.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import { identifier, literal, text } from '../../storage/duckdb/text.js';
import { type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import { entriesSql } from '../../storage/history/feed.js';
import type { Frontier } from '../../storage/history/listing.js';
import { LOG_COLUMN } from '../../storage/history/scan.js';
import { type LoadedRelease, servingRelease } from '../../storage/registry/registry.js';
import type { Progress, Store } from '../../storage/store.js';
import { digest } from '../../storage/support/digest.js';
import { checkpointKey, DATE_PARTITION, dayKey, FEATURE_TIME, materializedPrefix } from './keys.js';
import { defaultSampleMs, momentsSql } from './moments.js';

export interface MaterializeRequest {
  readonly view: string;
  /** How often to sample windows that have no ends. Later runs keep it. */
  readonly sampleMs?: number;
  readonly progress?: Progress;
}

export interface MaterializeSummary {
  readonly view: string;
  /** Written by this run, which rewrites whole days. */
  readonly rows: number;
  readonly files: number;
  readonly through: string;
}

interface Checkpoint {
  /** Rows written under another signature are all out of date. */
  readonly signature: string;
  readonly sampleMs: number;
  readonly through: number;
  readonly frontier: Frontier;
}

function findView({ loaded }: LoadedRelease, name: string): ViewPlan {
  const view = loaded.catalog.views.get(name);
  if (!view)
    throw new HeadwaterError(
      'not_found',
      `There is no view ${show(name)}. ${suggest(name, [...loaded.catalog.views.keys()])}`,
    );
  const taken = [FEATURE_TIME, DATE_PARTITION].find(
    (column) => indexIn([...view.keys, ...view.features, ...view.derived], column) >= 0,
  );
  if (!taken) return view;
  throw new HeadwaterError(
    'conflict',
    `${show(name)} has a column ${show(taken)}, which materialized rows need. Rename it.`,
  );
}

/** An undo or an erasure gives the view a new generation, so those are covered too. */
function signatureOf(release: LoadedRelease, view: ViewPlan, sampleMs: number): string {
  const derivedCode = view.derived.length > 0 ? release.definitions : null;
  return digest([getOwn(release.views, view.name), view.features.map(({ name }) => name), derivedCode, sampleMs]);
}

/** The start of the first day whose rows may have changed: by time passing, or by records committed since. */
async function firstStaleDay(
  workspace: Workspace,
  history: string,
  { frontier, through }: Checkpoint,
): Promise<number> {
  const seen = Object.entries(frontier).map(([log, commit]) => `WHEN ${text(log)} THEN ${commit}`);
  const lastSeen = seen.length > 0 ? `CASE ${LOG_COLUMN} ${seen.join(' ')} ELSE -1 END` : '-1';
  const rows = await workspace.rows(
    `SELECT min(${SYSTEM.knownTime}) FROM ${history} WHERE ${SYSTEM.commit} > ${lastSeen}`,
  );
  return Math.floor(Math.min(through, (rows[0]![0] as number | null) ?? Infinity) / DAY_MS) * DAY_MS;
}

/** Replaces the files of every day from `from` on, and returns how many it wrote. */
async function writeDays(
  store: Store,
  workspace: Workspace,
  request: MaterializeRequest,
  table: string,
  from: number,
): Promise<number> {
  const days = await workspace.rows(
    `SELECT DISTINCT date_trunc('day', ${FEATURE_TIME})::TIMESTAMP FROM ${table} ORDER BY 1`,
  );
  const written = new Set<string>();
  for (const [day] of days as [number][]) {
    const file = workspace.file('parquet');
    const within = `BETWEEN ${literal(day, 'timestamp')} AND ${literal(day + DAY_MS - 1, 'timestamp')}`;
    await writeFile(workspace, `SELECT * FROM ${table} WHERE ${FEATURE_TIME} ${within}`, file);
    await store.objects.put(dayKey(request.view, day), { file });
    await rm(file);
    written.add(dayKey(request.view, day));
    request.progress?.('Writing days', written.size, days.length);
  }
  const stored = (await store.objects.list(materializedPrefix(request.view))).map(({ key }) => key);
  await store.objects.delete(stored.filter((key) => key >= dayKey(request.view, from) && !written.has(key)));
  return written.size;
}

async function writeRows(
  store: Store,
  release: LoadedRelease,
  request: MaterializeRequest,
  { isAfresh }: { isAfresh: boolean },
): Promise<MaterializeSummary> {
  const view = findView(release, request.view);
  const stored = await store.objects.get(checkpointKey(view.name));
  const last = stored && decodeDocument<Checkpoint>(stored, `The checkpoint of ${show(view.name)}`);
  const sampleMs = request.sampleMs ?? last?.sampleMs ?? defaultSampleMs(view);
  const signature = signatureOf(release, view, sampleMs);
  const checkpoint = !isAfresh && last?.signature === signature ? last : undefined;
  if (last && !checkpoint)
    await store.objects.put(checkpointKey(view.name), encodeDocument({ ...last, signature: '' }));
  const through = store.clock.now();

  return withWorkspace(store.scratch, async (workspace) => {
    const asked = {
      definitions: release.loaded,
      set: resolveSet(release.loaded.catalog, view.name),
      progress: request.progress,
    };
    const histories = await openHistories(workspace, store, asked);
    const { relation: history, frontier } = histories.get(view.source.name)!;
    const from = checkpoint ? await firstStaleDay(workspace, history, checkpoint) : MIN_TIME;

    const keys = view.keys.map(({ name }, index) => `key${index} AS ${identifier(name)}, `).join('');
    const labels = workspace.name('moments');
    await workspace.run(`CREATE TABLE ${labels} AS SELECT row_number() OVER () - 1 AS ${ROW}, * FROM (
      SELECT ${keys}epoch_ms(moment) AS ${FEATURE_TIME}
      FROM (${momentsSql(view, entriesSql(view, history), { from, to: through, sampleMs })}) ORDER BY ${[FEATURE_TIME, ...view.keys.map(({ name }) => identifier(name))]})`);
    const { relation } = await featuresAt(workspace, store, {
      ...asked,
      histories,
      labels: { relation: labels, time: FEATURE_TIME },
    });
    const table = workspace.name('materialized');
    await workspace.run(`CREATE TABLE ${table} AS
      SELECT l.* EXCLUDE (${ROW}), f.* EXCLUDE (${ROW}) FROM ${labels} l POSITIONAL JOIN ${relation} f`);

    const files = await writeDays(store, workspace, request, table, from);
    await store.objects.put(
      checkpointKey(view.name),
      encodeDocument({ signature, sampleMs, through, frontier } satisfies Checkpoint),
    );
    return { view: view.name, rows: await workspace.count(table), files, through: new Date(through).toISOString() };
  });
}

/** Brings the view's files up to now. Only the days that can have changed are written, so it is safe to repeat. */
export async function materialize(store: Store, request: MaterializeRequest): Promise<MaterializeSummary> {
  const generationIn = ({ views }: LoadedRelease) => getOwn(views, request.view)?.generation;
  let release = servingRelease(await store.registry.refresh());
  for (let isAfresh = false; ; isAfresh = true) {
    const summary = await writeRows(store, release, request, { isAfresh });
    const written = generationIn(release);
    release = servingRelease(await store.registry.refresh());
    // An erasure that ended meanwhile has had its turn at the files, and this run may have put its rows back.
    if ((generationIn(release) ?? written) === written) return summary;
  }
}
