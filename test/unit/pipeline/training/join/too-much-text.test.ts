import { expect, test } from 'vitest';
import { at, trainingProject } from '../../../../support/training.js';

const FEATURES = `
  const window = hw.lifetime();
  const source = hw.eventSource({ name: 'visits', timestamp: 'ts', schema: { k: 'int', page: 'string', ts: 'timestamp' } });
  export const pages = hw.featureView({
    name: 'pages', source, keys: ['k'],
    features: { kinds: hw.countDistinct('page', { window }), newest: hw.last('page', { window }) },
  });`;
const VISITS = 6000;
const KEYS = 10;
/** Less than the visits' rows take, and more than a few texts do. */
const SLICE_MEMORY_BYTES = 200_000;

test.each([
  { pages: 7, kinds: 7, slices: 0 },
  { pages: VISITS, kinds: VISITS / KEYS, slices: 3 },
])(
  'a large view is cut only once its texts prove too many, and gives the same rows ($pages texts, $slices slices)',
  async ({ pages, kinds, slices }) => {
    const p = await trainingProject(FEATURES);
    const pageOf = (visit: number) => `a page with a long address, number ${visit % pages}`;
    await p.load(
      'visits',
      Array.from({ length: VISITS }, (_, visit) => ({ k: visit % KEYS, page: pageOf(visit), ts: at(visit / 1000) })),
    );
    const labels = Array.from({ length: KEYS + 1 }, (_, k) => ({ k, at: at(7) }));
    const { values, warnings } = await p.build('pages', labels);
    expect(values.slice(0, KEYS)).toEqual(
      labels.slice(0, KEYS).map((label) => ({ ...label, kinds, newest: pageOf(VISITS - KEYS + label.k) })),
    );

    Object.assign(p.store, { sliceMemoryBytes: SLICE_MEMORY_BYTES });
    let finished = 0;
    const progress = (step: string, done?: number) => {
      if (step === 'Computing pages' && done) finished = done;
    };
    expect(await p.build('pages', labels, { progress })).toMatchObject({ values, warnings });
    expect(finished).toBe(slices);
  },
);
