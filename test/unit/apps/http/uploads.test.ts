import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test } from 'vitest';
import { writerHandler } from '../../../../functions/handlers/writer.js';
import { createRouter } from '../../../../src/apps/http/router.js';
import { writeRoutes } from '../../../../src/apps/http/routes/writes.js';
import { iso, project } from '../../../support/project.js';

const FEATURES = `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'int', ts: 'timestamp' } });
  export const profile = hw.featureTable({ name: 'profile', keys: ['k'], schema: { k: 'int', tier: 'string' } });`;

const parquet = (columns: object, rowGroupSize = 2) => {
  const columnData = Object.entries(columns).map(([name, data]) => ({ name, data }));
  return new Uint8Array(parquetWriteBuffer({ columnData, rowGroupSize }));
};

async function deployed() {
  const { store } = await project(FEATURES);
  const streamed = [];
  const producer = { put: async (_, entries) => streamed.push(...entries.map(({ data }) => JSON.parse(`${data}`))) };
  const handler = writerHandler(store, producer, new Map([['events', 'stream']]), { toPut: async (key) => key });
  const post = async (resource: string, name: string, query = {}) => {
    const multiValueQueryStringParameters = Object.fromEntries(Object.entries(query).map(([k, v]) => [k, [`${v}`]]));
    const event = { httpMethod: 'POST', resource, pathParameters: { name }, multiValueQueryStringParameters };
    return JSON.parse((await handler(event)).body);
  };
  const upload = async (name: string, file: Uint8Array) => {
    const { upload, url } = await post('/v1/sources/{name}/uploads', name);
    await store.objects.put(url, file);
    return upload;
  };
  return { store, streamed, post, upload };
}

test('an upload goes to the stream a row group at a time, and is then deleted', async () => {
  const { store, streamed, post, upload: put } = await deployed();
  const ts = iso(store.clock.time);
  const upload = await put('events', parquet({ k: [1n, 2n, 3n, 4n], ts: [ts, ts, ts, 'soon'] }));
  const send = (group: number) => post('/v1/sources/{name}/events', 'events', { upload, group });
  expect(await send(0)).toEqual({ accepted: 2, rejected: [] });
  expect(await send(1)).toEqual({ accepted: 1, rejected: [{ index: 1, reason: expect.stringContaining('"soon"') }] });
  expect(streamed).toEqual([1, 2, 3].map((k) => ({ k, ts })));
  expect(await store.objects.list('uploads/')).toEqual([]);
  expect((await send(1)).error.code).toBe('not_found');
});

test("one source's upload cannot be sent to another", async () => {
  const { post, upload: put } = await deployed();
  const id = await put('events', parquet({ k: [1n] }));
  for (const upload of [id, `../events/${id}`]) {
    expect((await post('/v1/tables/{name}/rows', 'profile', { upload, group: 0 })).error.code).toBe('not_found');
  }
});

test.each([
  ['cannot be read', () => Buffer.from('k,tier\n1,gold\n'), 0],
  ['cannot be read', () => new Uint8Array(), 0],
  ['"at" is not of text', () => parquet({ k: [1n], at: [new Date(0)] }), 0],
  ['has 1 row groups', () => parquet({ k: [1n] }), 1],
  ['The group is "-1"', () => parquet({ k: [1n] }), -1],
  ['limit of 10000 rows', () => parquet({ k: Array(10_001).fill(1n) }, 20_000), 0],
  ['limit of 5242880 bytes', () => parquet({ tier: Array(60).fill('x'.repeat(100_000)) }, 100), 0],
])('a file that will not do is refused: %s', async (message, file, group) => {
  const { post, upload: put } = await deployed();
  const { error } = await post('/v1/tables/{name}/rows', 'profile', { upload: await put('profile', file()), group });
  expect(error.message).toContain(message);
});

test('with no bucket, the routes carry the file, and clear away those left for a day', async () => {
  const { store, send } = await project(FEATURES);
  const app = createRouter(writeRoutes(store, send));
  const upload = async () => {
    const { upload, url } = await (await app.request('/v1/sources/profile/uploads', { method: 'POST' })).json();
    await app.request(url, { method: 'PUT', body: parquet({ k: [1n] }) });
    return `uploads/profile/${upload}.parquet`;
  };
  await upload();
  store.clock.time += 25 * 3_600_000;
  const fresh = [await upload(), await upload()];
  expect((await store.objects.list('uploads/')).map(({ key }) => key)).toEqual(fresh.sort());
});
