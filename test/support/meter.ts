/** Counts what a store's two ports are asked for, as S3 and DynamoDB would see it. */
import { statSync } from 'node:fs';

const LISTING_PAGE = 1000;
/** About what S3 sends for each key of a listing, besides the key. */
const LISTED_BYTES = 200;

const sum = (items, size) => items.reduce((total, item) => total + size(item), 0);
const bodyBytes = (body) => (body.file ? statSync(body.file).size : body.length);
const listing = (names) => [
  Math.max(1, Math.ceil(names.length / LISTING_PAGE)),
  sum(names, (name) => name.length + LISTED_BYTES),
];

/** By method: the requests and bytes of a call, from its result and its arguments. */
const COSTS = {
  objects: {
    get: (bytes) => [1, bytes?.length ?? 0],
    download: (isFound, _key, file) => [1, isFound ? statSync(file).size : 0],
    put: (_, _key, body) => [1, bodyBytes(body)],
    create: (_, _key, body) => [1, bodyBytes(body)],
    delete: (_, keys) => [Math.ceil(keys.length / LISTING_PAGE), 0],
    list: (objects) => listing(objects.map(({ key }) => key)),
    folders: listing,
  },
  online: {
    get: (items) => [items.length, sum(items, (item) => item?.data.length ?? 0)],
    put: (_, writes) => [writes.length, sum(writes, ({ data }) => data.length)],
    expire: (_, keys) => [keys.length, 0],
    delete: (_, keys) => [keys.length, 0],
  },
};

/** Runs `work` on a store in memory, and gives its cost in all and by method. A scan costs every item of the table. */
export async function metered(store, work: () => Promise<unknown>) {
  const cost = { requests: 0, bytes: 0, calls: {} };
  const count = (call, [requests, bytes]) => {
    cost.requests += requests;
    cost.bytes += bytes;
    cost.calls[call] = [requests, bytes].map((more, index) => more + (cost.calls[call]?.[index] ?? 0));
  };
  const originals = [];
  const replace = (port, method, replacement) => {
    const original = port[method];
    originals.push(() => Object.assign(port, { [method]: original }));
    port[method] = (...args) => replacement(() => original.apply(port, args), args);
  };
  // The store in memory lists its folders through its own `list`, which is not a request.
  let isInFolders = false;
  for (const [name, methods] of Object.entries(COSTS)) {
    for (const [method, costOf] of Object.entries(methods)) {
      replace(store[name], method, async (call, args) => {
        if (isInFolders) return call();
        isInFolders = method === 'folders';
        const called = call();
        isInFolders = false;
        const result = await called;
        const place = typeof args[0] === 'string' ? args[0].replace(/[\w.-]*\d[\w.-]*/g, '#') : '';
        count(`${name}.${method} ${place}`, costOf(result, ...args));
        return result;
      });
    }
  }
  replace(store.online, 'scan', (call) => {
    count('online.scan', [store.online.items.size, 0]);
    return call();
  });
  try {
    await work();
  } finally {
    for (const restore of originals) restore();
  }
  return cost;
}
