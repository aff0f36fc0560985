/** A small store with history, for tests of models and lineage. */
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { createRouter } from '../../src/apps/http/router.js';
import { lineageRoutes } from '../../src/apps/http/routes/lineage.js';
import { modelRoutes, predictRoutes } from '../../src/apps/http/routes/models.js';
import { logModel } from '../../src/extensions/models/log.js';
import { ModelServer } from '../../src/extensions/models/predict.js';
import { scoreFiles } from '../../src/extensions/models/score.js';
import { buildTrainingSet } from '../../src/pipeline/training/training-set.js';
import { iso, project } from './project.js';

export const SHOP = `
const TAX = 0.25;
const UNUSED = 1;
const share = (part, whole) => (whole === 0 ? null : part / whole);
const scaled = (name, factor) => (f) => f[name] * factor;
export const orders = hw.eventSource({
  name: 'orders', owner: 'sales', timestamp: 'ts',
  schema: { user: 'string', shop: 'string', amount: 'float', kind: 'string', ts: 'timestamp' },
  computed: { gross: { type: 'float', value: (e) => e.amount * (1 + TAX) } },
});
export const spend = hw.featureView({
  name: 'spend', source: orders, keys: ['user'], tags: ['money'],
  features: {
    /* more features */
    n: hw.count({ window: hw.rolling('30d') }),
    total: hw.sum('amount', { window: hw.lifetime(), where: { kind: 'sale' }, description: 'Café takings' }),
    gross: hw.sum('gross', { window: hw.lifetime() }),
    last_kind: hw.last('kind', { window: hw.lifetime() }),
    last_ts: hw.max('ts', { window: hw.lifetime() }),
    recent: hw.lastN('amount', 3, { window: hw.lifetime() }),
  },
  derived: {
    mean: { type: 'float', value: (f) => share(f.total, f.n) },
    doubled: { type: 'float', value: scaled('n', 2) },
  },
});
export const shops = hw.featureView({
  name: 'shops', source: orders, keys: ['shop'], owner: 'retail',
  features: { visits: hw.count({ window: hw.lifetime() }) },
});
export const checkout = hw.featureSet({
  name: 'checkout', request: { basket: 'float' },
  lookups: [{ from: spend }, /* more lookups */],
  derived: { stretch: { type: 'float', value: ({ basket, mean }) => basket / mean } },
});`;

const COLUMNS = ['basket', 'n', 'total', 'gross', 'last_kind', 'last_ts', 'recent', 'mean', 'doubled', 'stretch'];
export const DAY = 86_400_000;

/** The feature file with one piece of it replaced. */
export function edited(from: string, to: string, text = SHOP): string {
  if (!text.includes(from)) throw new Error(`The feature file has no ${from}.`);
  return text.replace(from, to);
}

export async function shop() {
  const made = await project(SHOP);
  const { store, folder, write } = made;
  const now = store.clock.now();
  await made.load('orders', [
    { user: 'ann', shop: 's', amount: 10, kind: 'sale', ts: iso(now - 3 * DAY) },
    { user: 'ann', shop: 's', amount: 0.1, kind: 'sale', ts: iso(now - DAY) },
    { user: 'bob', shop: 's', amount: 7, kind: 'gift', ts: iso(now - DAY) },
  ]);
  const server = new ModelServer(store);
  const app = createRouter(modelRoutes(store, server), predictRoutes(server), lineageRoutes(store));
  let outputs = 0;
  const out = (extension = 'jsonl') => path.join(folder, `out-${outputs++}.${extension}`);

  /** A training set whose only inputs are these, and any `extra` columns of the labels. */
  async function train(inputs: string[], { set = 'checkout', extra = {}, extension = 'jsonl' } = {}) {
    const labels = [write(['ann', 'new'].map((user) => ({ user, at: iso(now), y: 1, basket: 5, ...extra })))];
    const exclude = set === 'checkout' ? COLUMNS.filter((name) => !inputs.includes(name)) : ['basket'];
    return (await buildTrainingSet(store, { set, labels, timestamp: 'at', label: 'y', exclude, out: out(extension) }))
      .id;
  }

  return {
    ...made,
    now,
    train,
    async log(name: string, inputs: string[], bytes?: Uint8Array, aliases: string[] = [], options = {}) {
      const onnx = bytes && { name: 'model.onnx', bytes };
      return logModel(store, { name, trainingSet: await train(inputs, options), onnx, aliases });
    },
    async call(route: string, body?: unknown) {
      const [method, url] = route.split(' ');
      const response = await app.request(url!, { method, body: body === undefined ? body : JSON.stringify(body) });
      return { status: response.status, ...JSON.parse(await response.text()) };
    },
    async score(model: string, rows: string | object[], options = {}) {
      const file = out();
      const input = [write(rows, typeof rows === 'string' ? 'csv' : 'jsonl')];
      const summary = await scoreFiles(store, { model, input, out: file, ...options });
      const lines = readFileSync(file, 'utf8').trim().split('\n');
      return { ...summary, scored: lines.map((line) => JSON.parse(line)) };
    },
  };
}
