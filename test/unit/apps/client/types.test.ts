import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';

test("the client's types follow the feature file", () => {
  const args = ['node_modules/typescript/bin/tsc', '--project', 'test/unit/apps/client'];
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 });
});
