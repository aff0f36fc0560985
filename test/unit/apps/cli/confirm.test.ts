import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { cliProject } from '../../../support/cli.js';
import { ORDERS, shop } from '../../../support/lifecycle.js';

const BIN = fileURLToPath(new URL('../../../../bin/headwater.js', import.meta.url));
/** util-linux's `script` gives a command a terminal. */
const hasScript = /util-linux/.test(String(spawnSync('script', ['--version']).stdout));

test.runIf(hasScript)('apply asks before a destructive change, on a terminal only', { tags: 'slow' }, async () => {
  const p = cliProject(shop() + ORDERS);
  const onTerminal = (flags: string, input: string) => {
    const env = { ...process.env, NODE: process.execPath, BIN };
    const command = `"$NODE" "$BIN" apply ${flags}`;
    const { status, stdout } = spawnSync('script', ['-qec', command, '/dev/null'], { cwd: p.folder, env, input });
    return { status, asked: String(stdout).includes('Apply 2 destructive changes? [y/N]') };
  };
  expect(onTerminal('', '')).toEqual({ status: 0, asked: false });
  p.define(shop());
  expect(onTerminal('', '\n')).toEqual({ status: 1, asked: true });
  expect(onTerminal('', 'y\n')).toEqual({ status: 0, asked: true });
  expect(onTerminal('--stop-recording --yes', '')).toEqual({ status: 0, asked: false });
  p.define(ORDERS);
  expect(await p.run('apply', '--json')).toMatchObject({
    destructive: [{ name: 'events' }, { name: 'items' }, { name: 'users' }],
    recorded: [],
  });
  const { stderr } = await p.attempt(['send', 'events'], '{"id":"a","ts":"2026-01-01T00:00:00Z"}\n');
  expect(stderr).toContain('no longer defines "events"');
});
