import pMap from 'p-map';

/**
 * Maps items a few at a time. After a failure it starts no more, and throws only once none is still running: those
 * would write to a scratch folder that is being removed, or be frozen by Lambda and land in a later invocation.
 */
export async function mapAll<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  call: (item: Item, index: number) => Promise<Result>,
  options: { readonly concurrency: number },
): Promise<Result[]> {
  const running = new Set<Promise<Result>>();
  const tracked = (item: Item, index: number): Promise<Result> => {
    const result = call(item, index).finally(() => running.delete(result));
    running.add(result);
    return result;
  };
  try {
    return (await pMap(items, tracked, options)) as Result[];
  } finally {
    await Promise.allSettled(running);
  }
}
