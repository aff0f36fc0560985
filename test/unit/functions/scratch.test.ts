import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { withoutLeftovers } from '../../../functions/scratch.js';
import { Workspace } from '../../../src/storage/duckdb/workspace.js';
import { tempFolder } from '../../support/project.js';

test('a restarted Lambda clears the workspaces of processes that died, even one that had its own id', async () => {
  const scratch = withoutLeftovers(path.join(tempFolder(), 'absent'));
  const leftover = await Workspace.open(scratch);
  const kept = [`headwater-${process.ppid}-abcdef`, 'other'];
  const { pid: ended } = spawnSync(process.execPath, ['--version']);
  for (const name of [...kept, `headwater-${ended}-abcdef/spill`])
    mkdirSync(path.join(scratch, name), { recursive: true });
  withoutLeftovers(scratch);
  expect(readdirSync(scratch).sort()).toEqual(kept);
  await leftover.close();
});
