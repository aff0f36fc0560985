import { expect, test } from 'vitest';
import { keyText } from '../../../../src/kernel/keys.js';
import { SYSTEM } from '../../../../src/kernel/layout.js';
import { updatesOf } from '../../../../src/kernel/online/updates.js';
import { feedOf } from '../../../../src/kernel/sources/index.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { entriesSql, retractionsSql } from '../../../../src/storage/history/feed.js';
import { scanHistory } from '../../../../src/storage/history/scan.js';
import { servingRelease } from '../../../../src/storage/registry/registry.js';
import { minute, pg } from '../../../support/changes.js';
import { project } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

const FEATURES = `
  const window = hw.lifetime();
  const schema = { id: 'int', user: 'string', v: 'float', ts: 'timestamp' };
  const features = { n: hw.count({ window }), v: hw.last('v', { window }), big: hw.sum('v', { window, where: { v: { gt: 1 } } }) };
  export const pays = hw.eventSource({ name: 'pays', schema, timestamp: 'ts', id: 'id' });
  export const orders = hw.cdcSource({ name: 'orders', schema, timestamp: 'ts', primaryKey: ['id'] });
  export const events = hw.featureView({ name: 'events', source: pays, keys: ['user'], features });
  export const rows = hw.featureView({ name: 'rows', source: orders, keys: ['user'], features });
  export const changes = hw.featureView({ name: 'changes', source: orders.changes, keys: ['user'], features });
  export const table = hw.featureTable({ name: 'table', schema, keys: ['id'], timestamp: 'ts' });`;

/** With repeated ids, null keys and values, columns left out, rows that move or are deleted, and stale changes. */
function recordsFor(source: string, seed: number) {
  const random = seeded(seed);
  return Array.from({ length: 120 }, (_, n) => {
    const row = {
      id: random.pick(source === 'pays' ? [n, n, n, 0] : [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]),
      user: random.pick(['a', 'b', 'c', null]),
      v: random.pick([0.5, 2, 7, null, undefined]),
      ts: minute(random.pick([-30, -20, -10])),
    };
    if (source !== 'orders') return row;
    const at = n - random.pick([0, 0, 0, 20]);
    return random.pick([pg(at, 'u', null, row), pg(at, 'u', null, row), pg(at, 'd', row, null)]);
  });
}

const sorted = (entries) => entries.toSorted((a, b) => a.seq - b.seq);

/** What the kernel makes of the records, with each retraction folded into its entry where that is among them. */
function inTypeScript(view, layout, records) {
  const all = [...updatesOf(view, layout, records)].flatMap(([key, entries]) =>
    entries.map((each) => ({ key, ...each })),
  );
  const same = (a) => (b) =>
    a !== b && a.key === b.key && a.seq === b.seq && a.event === b.event && a.known === b.known;
  const entries = all.filter(({ awaiting }) => !awaiting);
  const retractions = all.filter(({ awaiting }) => awaiting);
  const placeOf = ({ key, event, known, seq }, until) => ({ key, event, known, seq, until });
  return {
    entries: sorted(
      entries.map((each) => ({ ...placeOf(each, retractions.find(same(each))?.until ?? null), inputs: each.inputs })),
    ),
    retractions: sorted(
      retractions.filter((each) => !entries.some(same(each))).map((each) => placeOf(each, each.until)),
    ),
  };
}

async function inSql(workspace, view, history: string) {
  const placeOf = ([key, event, known, until, seq]) => ({ key: keyText([key]), event, known, seq, until });
  const entries = (await workspace.rows(entriesSql(view, history))).map((row) => {
    const cleared = row.slice(5 + view.inputs.length);
    const inputs = view.inputs.map((_, index) => row[5 + index] ?? (cleared[index] ? null : undefined));
    return { ...placeOf(row), inputs };
  });
  const retractions = feedOf(view).retracts ? await workspace.rows(retractionsSql(view, history)) : [];
  return { entries: sorted(entries), retractions: sorted(retractions.map(placeOf)) };
}

test.each(['events', 'rows', 'changes', 'table'])(
  'the %s feed gives the same entries in SQL and in TypeScript',
  async (feed) => {
    const { store, send } = await project(FEATURES);
    const { catalog, layouts } = servingRelease(await store.registry.current()).loaded;
    const view = catalog.views.get(feed);
    const { name } = view.source;
    const sent = recordsFor(name, 7);
    await send(name, sent.slice(0, 40));
    // The second commit alone, so that some of its retractions are of records that it does not hold.
    const { records } = await send(name, sent.slice(40));
    const expected = inTypeScript(view, layouts.get(name), records);
    expect(view.feed).toBe(feed);
    expect(expected.entries.length).toBeGreaterThan(20);
    expect(expected.retractions.length > 0).toBe(feed === 'rows');
    expect(expected.entries.some(({ inputs }) => inputs.includes(null))).toBe(feed === 'table');

    await withWorkspace(store.scratch, async (workspace) => {
      const { relation } = await scanHistory(workspace, store.objects, name, layouts.get(name));
      expect(await inSql(workspace, view, `(FROM ${relation} WHERE ${SYSTEM.commit} = 2)`)).toEqual(expected);
    });
  },
);
