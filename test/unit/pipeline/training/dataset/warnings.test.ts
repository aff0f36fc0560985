import { expect, test } from 'vitest';
import { at, trainingProject } from '../../../../support/training.js';

/** Three imports, days apart, so that no label's day reaches them all. */
async function warningsFor(users: readonly string[], hour: number) {
  const p = await trainingProject();
  for (const [user, time] of [
    ['ann', 1],
    ['bob', 50],
    ['cy', 100],
  ] as const)
    await p.load('orders', [{ user, item: 1, amount: 1, tag: 'a', ts: at(time) }]);
  return (
    await p.build(
      'buyer',
      users.map((user) => ({ user, at: at(hour) })),
    )
  ).warnings;
}

test('a key that was only quiet raises no warning', async () => {
  expect(await warningsFor(['ann', 'bob'], 51)).toEqual([]);
});

test('a key is unknown if the windows reach the start of history', async () => {
  expect(await warningsFor(['ann', 'nobody'], 2)).toEqual([
    `1 of 2 labels have a key (user) that matches nothing in "buyer" before ${at(2)}.`,
  ]);
});

test('many labels of which none matches are worth a warning', async () => {
  expect(await warningsFor([...'0123456789'], 51)).toEqual([
    expect.stringContaining(
      `10 of 10 labels have a key (user) that matches nothing in "buyer" from ${at(27)} to ${at(51)}`,
    ),
  ]);
});

test('the ends of history are known without reading it', async () => {
  expect(await warningsFor(['ann'], 200)).toEqual([
    `1 of 1 labels fall more than 1d after the history of "buyer", which ends at ${at(100)}.`,
  ]);
});
