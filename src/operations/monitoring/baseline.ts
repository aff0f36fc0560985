/** A training set's distributions, worked out when first wanted and then kept. */

import { ROW } from '../../formats/files/types.js';
import { getOwn, type ValueType } from '../../kernel/values.js';
import { openDraft } from '../../pipeline/training/dataset/draft.js';
import type { Manifest } from '../../pipeline/training/dataset/manifest.js';
import { featuresAt } from '../../pipeline/training/join/features-at.js';
import { ANY_CHECKPOINT } from '../../pipeline/training/join/histories.js';
import { timeSql } from '../../pipeline/training/join/labels.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import { withWorkspace } from '../../storage/duckdb/workspace.js';
import type { Store } from '../../storage/store.js';
import { answersIn } from '../audit/recompute.js';
import { MONITORING_PREFIX } from '../audit/report.js';
import { type Bins, binsFor, countInto, measureOf, observationOf } from './distribution.js';

const BASELINES_PREFIX = `${MONITORING_PREFIX}baselines/`;

const SAMPLE_ROWS = 50_000;

export interface FeatureBaseline {
  readonly name: string;
  readonly type: ValueType;
  readonly bins: Bins;
  readonly counts: readonly number[];
}

async function profile(store: Store, manifest: Manifest): Promise<FeatureBaseline[]> {
  return withWorkspace(store.scratch, async (workspace) => {
    const draft = await openDraft(workspace, store, manifest);
    const labels = { ...draft.labels, relation: workspace.name('sample') };
    await workspace.run(`CREATE TABLE ${labels.relation} AS
      FROM (SELECT * REPLACE (row_number() OVER (ORDER BY ${ROW}) - 1 AS ${ROW})
        FROM (FROM ${draft.labels.relation} ORDER BY hash(${ROW}) LIMIT ${SAMPLE_ROWS})) ORDER BY ${ROW}`);
    const { relation } = await featuresAt(workspace, store, { ...draft, ...ANY_CHECKPOINT, labels });
    const answers = await answersIn(workspace, draft.set, relation);
    const times = (await workspace.rows(`SELECT ${timeSql(labels)} FROM ${labels.relation}`)).flat() as number[];
    const held = draft.set.outputs.filter(({ name }) => !manifest.exclude.includes(name) && answers.length > 0);
    return held.map(({ name, type }) => {
      const measure = measureOf(type);
      const seen = answers.map((answer, row) => observationOf(getOwn(answer, name)!, measure, times[row]!));
      const bins = binsFor(seen, measure);
      return { name, type, bins, counts: countInto(bins, seen) };
    });
  });
}

/** They hold each feature's commonest values, so an erasure deletes them, to be worked out again. */
export async function dropBaselines({ objects }: Store): Promise<void> {
  await objects.delete((await objects.list(BASELINES_PREFIX)).map(({ key }) => key));
}

export async function baselineOf(store: Store, manifest: Manifest): Promise<readonly FeatureBaseline[]> {
  const key = `${BASELINES_PREFIX}${manifest.id}.json`;
  const kept = await store.objects.get(key);
  if (kept) return decodeDocument<{ features: FeatureBaseline[] }>(kept, key).features;
  const features = await profile(store, manifest);
  await store.objects.put(key, encodeDocument({ features }));
  return features;
}
