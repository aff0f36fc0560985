import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { writeFile } from '../../src/formats/files/write.js';
import { buildTrainingSet, reproduceTrainingSet } from '../../src/pipeline/training/training-set.js';
import { filePath } from '../../src/storage/duckdb/text.js';
import { withWorkspace } from '../../src/storage/duckdb/workspace.js';
import { memoryStore } from './memory-store.js';
import { iso, project } from './project.js';
import { seeded } from './random.js';

export const at = (hour: number) => iso(Date.parse('2026-01-01T00:00:00Z') + Math.round(hour * 3_600_000));

/** The set `pair` spans two entities, and a table. */
export const SHOP = `
  const day = hw.rolling('1d');
  export const orders = hw.eventSource({
    name: 'orders', timestamp: 'ts', schema: { user: 'string', item: 'int', amount: 'float', tag: 'string', ts: 'timestamp' },
  });
  export const buyer = hw.featureView({
    name: 'buyer', source: orders, keys: ['user'],
    features: {
      spent: hw.sum('amount', { window: day }), last_tag: hw.last('tag', { window: day }),
      top_tags: hw.topK('tag', 2, { window: day }),
    },
    derived: { doubled: { type: 'float', value: (f) => f.spent && f.spent * 2 } },
  });
  export const product = hw.featureView({
    name: 'product', source: orders, keys: ['item'],
    features: { buyers: hw.countDistinct('user', { window: day }), sold_at: hw.max('ts', { window: hw.lifetime() }) },
  });
  export const profile = hw.featureTable({
    name: 'profile', keys: ['user'], timestamp: 'ts', ttl: '2d', schema: { user: 'string', tier: 'string', ts: 'timestamp' },
  });
  export const pair = hw.featureSet({
    name: 'pair', request: { basket: 'float' }, lookups: [{ from: buyer }, { from: product }, { from: profile }],
    derived: { share: { type: 'float', value: (f) => f.basket && f.basket / f.spent } },
  });`;

export function shopData(seed: number) {
  const { int, pick } = seeded(seed);
  const place = () => ({ user: `u${int(0, 14)}`, item: int(0, 8) });
  const many = (length: number, make: (index: number) => object) => Array.from({ length }, (_, index) => make(index));
  return {
    orders: many(400, () => ({ ...place(), amount: int(1, 999) / 100, tag: pick([...'abcd']), ts: at(int(0, 72)) })),
    profile: many(30, () => ({ user: place().user, tier: pick(['free', 'gold', null]), ts: at(int(0, 72)) })),
    labels: many(120, (y) => ({
      ...place(),
      ...(y === 5 && { user: null }),
      basket: int(1, 9),
      y,
      at: at(int(1, 72)),
    })),
  };
}

export const readRows = (file: string) =>
  readFileSync(file, 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** Rewrites a Parquet or JSON Lines file in the format that `out` names. */
export async function convert(file: string, out: string): Promise<string> {
  await withWorkspace(tmpdir(), (workspace) => writeFile(workspace, `SELECT * FROM ${filePath(file)}`, out));
  return out;
}

/** A project whose `build` and `reproduce` give the summary, with the rows as `values`. */
export async function trainingProject(text = SHOP, store = memoryStore()) {
  const p = await project(text, store);
  const written = async (run, options) => {
    const out = path.join(p.folder, 'out.jsonl');
    return { ...(await run(p.store, { out, ...options })), values: readRows(out) };
  };
  return {
    ...p,
    build: (set: string, labels?: object[], options = {}) =>
      written(buildTrainingSet, { set, ...(labels && { labels: [p.write(labels)], timestamp: 'at' }), ...options }),
    reproduce: (id: string, options = {}) => written(reproduceTrainingSet, { id, ...options }),
  };
}

export async function stockedShop(seed = 1) {
  const p = await trainingProject();
  const { orders, profile, labels } = shopData(seed);
  await p.load('orders', orders);
  await p.load('profile', profile);
  return { ...p, labels };
}
