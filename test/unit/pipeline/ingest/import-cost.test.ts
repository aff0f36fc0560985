import { expect, test } from 'vitest';
import { importFiles } from '../../../../src/pipeline/ingest/import/import.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { DAY, purchase, shop } from '../../../support/lifecycle.js';
import { metered } from '../../../support/meter.js';
import { project } from '../../../support/project.js';

test('an import opens no more files for there having been many, and still knows the first', {
  tags: 'slow',
}, async () => {
  const p = await project(shop({ window: `hw.rolling('1h')` }));
  const first = purchase(p.store, 'ann');
  const files = [p.write([first])];
  await importFiles(p.store, { source: 'events', files });
  const requests = [];
  for (let day = 0; day < 15; day++) {
    p.store.clock.time += DAY;
    await updateIndex(p.store, 'events');
    requests.push((await metered(p.store, () => p.load('events', [purchase(p.store, 'ann')]))).requests);
  }
  expect(requests.at(-1)).toBeLessThanOrEqual(requests[2]);
  expect(await p.load('events', [{ ...first, amount: 2 }])).toMatchObject({ duplicate: 1 });

  // As in a store whose imports an earlier release made.
  await p.store.online.delete([...p.store.online.items.keys()].filter((key) => /\/(imported\/|hashed)/.test(key)));
  expect(await importFiles(p.store, { source: 'events', files })).toMatchObject({ repeatedFiles: [files[0].name] });
});
