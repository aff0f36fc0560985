/**
 * A user's install ignores our lock file, and the AWS SDK's packages ask for each other by ranges, which will come to
 * include releases that need Node 22. So the package carries the locked SDK inside it, as `bundleDependencies`.
 */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (file: string) => JSON.parse(readFileSync(file, 'utf8'));
const { dependencies, devDependencies, bundleDependencies, engines } = read('package.json');
const isSdk = (name: string) => /(^|\/)@(aws|aws-sdk|aws-crypto|smithy)\//.test(name);
const locked = Object.entries(read('package-lock.json').packages).filter(([name, { dev }]) => isSdk(name) && !dev);
const leastNode = (range: string) => Number(/^>=\s*(\d+)[\d.]*$/.exec(range)?.[1]);

test('every AWS package that a user gets comes inside ours', () => {
  expect(bundleDependencies).toEqual(Object.keys(dependencies).filter(isSdk));
  expect(locked.length).toBeGreaterThan(bundleDependencies.length);
  expect(locked.filter(([, { inBundle }]) => !inBundle)).toEqual([]);
});

test('each of them runs on the oldest Node that we support', () => {
  const fits = (range = '>=0') => leastNode(range) <= leastNode(engines.node);
  expect(locked.filter(([, entry]) => !fits(entry.engines?.node))).toEqual([]);
});

test("DuckDB's binding, whose raw memory we read, has one exact version", () => {
  expect(dependencies['@duckdb/node-bindings']).toMatch(/^\d+\.\d+\.\d+(-[\w.]+)?$/);
  expect(devDependencies['@duckdb/node-api']).toBe(dependencies['@duckdb/node-bindings']);
});
