import pMap from 'p-map';
import { messageOf } from '../../kernel/errors.js';

/** Goes on past failures, then throws them together. A log shows only an error's message, so that holds every cause. */
export async function tryAll<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result | Promise<Result>,
  concurrency = 1,
): Promise<Result[]> {
  try {
    return (await pMap(items, work, { concurrency, stopOnError: false })) as Result[];
  } catch (error) {
    const errors = (error as AggregateError).errors.flatMap((each) =>
      each instanceof AggregateError ? each.errors : each,
    );
    throw new AggregateError(errors, [...new Set(errors.map(messageOf))].join('\n'));
  }
}
