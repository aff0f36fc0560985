/** A change names the version of its row that it ends. Where that one is lost, the version before must end instead. */

import { beforeColumn, CHANGE, indexIn, type StoredColumn, SYSTEM } from '../../kernel/layout.js';
import { parquetSql, writeParquet } from '../../storage/duckdb/parquet.js';
import { identifier } from '../../storage/duckdb/text.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import { listFrom } from '../../storage/history/listing.js';
import { withRewrite } from '../../storage/history/rewrite.js';
import { LOG_COLUMN } from '../../storage/history/scan.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { RegistryState } from '../../storage/registry/state.js';
import type { Store } from '../../storage/store.js';
import { type WholeHistory, wholeHistory } from '../revisions/whole-history.js';
import { deleteIndex } from './accept-loss.js';

/** Each column that describes the replaced version, and that version's own column. */
function linksOf({ layout }: WholeHistory): Map<string, string> {
  const olds = layout.filter(({ name }) => indexIn(layout, beforeColumn(name)) >= 0);
  return new Map([
    [CHANGE.replacesSeq, SYSTEM.seq],
    [CHANGE.replacesEventTime, SYSTEM.eventTime],
    [CHANGE.replacesKnownTime, SYSTEM.knownTime],
    [CHANGE.beforeTime, CHANGE.time],
    ...olds.map(({ name }) => [beforeColumn(name), name] as const),
  ]);
}

/** The changes that follow a gap in their row's revisions, with the links that they should have. */
function relinksSql(history: WholeHistory): string {
  const { relation, shape } = history;
  const links = [...linksOf(history)].map(([link, own]) => `lag(${identifier(own)}) OVER w AS ${identifier(link)}`);
  return `SELECT ${SYSTEM.seq}, ${LOG_COLUMN}, ${SYSTEM.commit}, ${links.join(', ')}
    FROM ${relation} AS change WHERE ${SYSTEM.status} = 'counted'
    WINDOW w AS (PARTITION BY ${shape.primaryKey.map(identifier)} ORDER BY ${SYSTEM.knownTime}, ${CHANGE.revision})
    QUALIFY lag(${CHANGE.op}) OVER w <> 'd' AND lag(${CHANGE.revision}) OVER w < ${CHANGE.revision} - 1
      AND lag(${SYSTEM.seq}) OVER w IS DISTINCT FROM change.${CHANGE.replacesSeq}`;
}

/** Safe to repeat. */
export function relinkChanges(store: Store, source: string, state: RegistryState, definitions: readonly Definitions[]) {
  return withWorkspace(store.scratch, async (workspace) => {
    const history = await wholeHistory(store, workspace, source, state, definitions);
    const relinks = parquetSql([await writeParquet(workspace, relinksSql(history))]);
    const links = linksOf(history);
    // A computed column of another version is worked out again as it is read.
    const isLink = ({ name, fingerprint }: StoredColumn): boolean =>
      links.has(name) && history.layout[indexIn(history.layout, name)]?.fingerprint === fingerprint;
    function change(relation: string, columns: readonly StoredColumn[]): string {
      const replaced = columns
        .filter(isLink)
        .map(({ name }) => identifier(name))
        .map((name) => `CASE WHEN mended.${SYSTEM.seq} IS NULL THEN own.${name} ELSE mended.${name} END AS ${name}`);
      return `SELECT own.* REPLACE (${replaced.join(', ')})
        FROM ${relation} AS own LEFT JOIN (${relinks}) AS mended ON mended.${SYSTEM.seq} = own.${SYSTEM.seq}`;
    }
    const commits = await workspace.rows(
      `SELECT DISTINCT ${LOG_COLUMN}, ${SYSTEM.commit} FROM (${relinks}) ORDER BY ALL`,
    );
    const reached = new Map<string, number>();
    for (const [log, commit] of commits as [string, number][]) {
      while ((reached.get(log) ?? -1) < commit) {
        const files = await listFrom(store.objects, source, log, commit, commit);
        if (await withRewrite(store, source, files, ({ files, replace }) => replace(files, { change })))
          reached.set(log, files[0]!.last);
      }
    }
    // These files now match other times.
    if (commits.length > 0) await deleteIndex(store.objects, source);
  });
}
