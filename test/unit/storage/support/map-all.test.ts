import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { mapAll } from '../../../../src/storage/support/map-all.js';

test('results keep their order', async () => {
  expect(await mapAll([3, 1, 2], async (item, index) => item * 10 + index, { concurrency: 2 })).toEqual([30, 11, 22]);
});

test('a failure starts no more, and is thrown once the others have ended', async () => {
  const steps = [];
  const work = async (item: number) => {
    if (item === 1) throw new Error('first');
    await setImmediate();
    steps.push(item);
    if (item === 2) throw new Error('second');
  };
  await mapAll([0, 1, 2, 3, 4], work, { concurrency: 3 }).catch(({ message }) => steps.push(message));
  expect(steps).toEqual([0, 2, 'first']);
});
