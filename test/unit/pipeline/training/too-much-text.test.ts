import { expect, test, vi } from 'vitest';
import { partition, roomForText } from '../../../../src/pipeline/training/join/slices.js';
import { stockedShop } from '../../../support/training.js';

// As if every view were too large for one slice of a job.
vi.mock('../../../../src/pipeline/training/join/slices.js', async (original) => {
  const slices = await original();
  return { ...slices, sliceCount: () => 3, roomForText: vi.fn(slices.roomForText), partition: vi.fn(slices.partition) };
});

test('a large view is cut into slices only once its keys and texts prove too many, and gives the same rows', async () => {
  const p = await stockedShop();
  const { values, warnings } = await p.build('pair', p.labels);
  expect(partition).not.toHaveBeenCalled();
  vi.mocked(roomForText).mockReturnValue(1);
  expect(await p.build('pair', p.labels)).toMatchObject({ values, warnings });
  expect(partition).toHaveBeenCalledTimes(3);
});
