/** A real shop's invoice lines (Online Retail: Chen, Sain and Guo, 2012), through a deployed store. */
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { createClient } from '../../src/apps/client/index.js';
import { headwater, trainingRows } from '../support/emulator/cli.js';
import { STACK } from '../support/emulator/deployment.js';
import { caughtUp, receivedBy } from '../support/emulator/streams.js';
import { iso, tempFolder } from '../support/project.js';
import { differences, reference } from '../support/reference.js';
import { sharedData } from '../support/shared-data.js';
import { importedShop, streamedShop } from './shop.js';

const folder = sharedData('online-retail');
const deployed = ['--stack', STACK];
const client = createClient({ stack: STACK });

const filesOf = (days: RegExp) =>
  readdirSync(folder)
    .filter((name) => days.test(name))
    .sort()
    .map((name) => path.join(folder, name));

/** Only the description, which is not used, can hold a comma. */
function linesOf(files: string[]) {
  const lines = files.flatMap((file) => readFileSync(file, 'utf8').trim().split('\n').slice(1));
  return lines.map((line) => {
    const cells = line.split(',');
    const [quantity, time, price, customer] = cells.slice(-5);
    return {
      InvoiceNo: cells[0],
      StockCode: cells[1],
      Quantity: Number(quantity),
      InvoiceDate: Date.parse(`${time.replace(' ', 'T')}Z`),
      UnitPrice: Number(price),
      CustomerID: customer ? Number(customer) : null,
    };
  });
}

/** Every `step`th line that has a customer. */
const sampled = (lines, step: number) => lines.filter((line, index) => line.CustomerID && index % step === 0);
const keysOf = ({ CustomerID, StockCode }) => ({ CustomerID, StockCode });
const shareWith = (rows, feature: string) => rows.filter((row) => row[feature]).length / rows.length;

describe.skipIf(!folder)('a real shop', () => {
  test('a month imported with --stack gives the same training set as the embedded store', async () => {
    const files = filesOf(/^2011-02-/);
    const embedded = ['--features', 'test/emulator/shop.ts', '--data', tempFolder()];
    const lines = linesOf(files);
    const labels = sampled(lines, 20).map((line) => ({ ...keysOf(line), at: iso(line.InvoiceDate + 7_200_000) }));
    const build = async (store: string[]) => {
      await headwater(...store, 'import', 'imported_shop_lines', ...files);
      return trainingRows(store, 'imported_shop', labels);
    };
    const [remote, local] = await Promise.all([build(deployed), build(embedded)]);
    expect(remote).toEqual(local);
    expect(remote.length).toBeGreaterThan(900);
    for (const feature of ['spend_7d', 'spread_7d', 'units_3d'])
      expect(shareWith(remote, feature)).toBeGreaterThan(0.9);

    const expected = reference({ imported_shop_lines: lines.map((record) => ({ record, known: record.InvoiceDate })) });
    const { at, rows } = await client.lookup('imported_shop', sampled(lines, 300).map(keysOf));
    expect(rows.flatMap((row) => differences(row, expected(importedShop, row, at.getTime())))).toEqual([]);
    expect(rows.filter((row) => row.latest_items.length === 3).length).toBeGreaterThan(50);
  });

  test("a week, shifted to end now and put through Kinesis, gives the reference's values on both paths", async () => {
    const stack = await openStack(STACK);
    const lines = linesOf(filesOf(/^2011-02-0[1-7]/));
    const shift = Date.now() - 1000 - lines.at(-1).InvoiceDate;
    const shifted = lines.map((line) => ({ ...line, InvoiceDate: line.InvoiceDate + shift }));
    await client.send('streamed_shop_lines', shifted, { partitionBy: 'CustomerID' });
    await caughtUp(stack, 'streamed_shop_lines');
    const expected = reference({ streamed_shop_lines: await receivedBy(stack.streams.get('streamed_shop_lines')) });

    const keys = sampled(lines, 15).map(keysOf);
    const { at, rows } = await client.lookup('streamed_shop', keys);
    expect(rows.flatMap((row) => differences(row, expected(streamedShop, row, at.getTime())))).toEqual([]);
    expect(rows.length).toBeGreaterThan(250);
    for (const feature of ['spend_7d', 'buyers_7d']) expect(shareWith(rows, feature)).toBeGreaterThan(0.9);

    // An hour ago the events had happened but not arrived; in two days, some have left their windows.
    const times = [0, -3_600_000, 2 * 86_400_000].map((offset) => iso(at.getTime() + offset));
    const labels = times.flatMap((time) => keys.map((key) => ({ ...key, at: time })));
    const trained = await trainingRows(deployed, 'streamed_shop', labels);
    expect(trained.slice(0, rows.length)).toEqual(rows.map((row) => ({ ...row, at: times[0] })));
    expect(trained.flatMap((row) => differences(row, expected(streamedShop, row, Date.parse(row.at))))).toEqual([]);
  });
});
