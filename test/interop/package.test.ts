/** What a newcomer does: install into an empty folder, `headwater init`, use the CLI, and `cdk synth`. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { clientEnvironment } from '../../scripts/emulator/ministack.mjs';
import { root } from '../../scripts/venv.mjs';
import { startNoAws } from '../support/no-aws.js';

const scratch = mkdtempSync(path.join(tmpdir(), 'headwater-package-'));
const noAws = await startNoAws();
afterAll(() => {
  noAws.close();
  rmSync(scratch, { recursive: true, force: true });
});

const { devDependencies } = JSON.parse(readFileSync(path.join(root, 'package.json'), 'utf8'));
const cdkPackages = ['aws-cdk', 'aws-cdk-lib', 'constructs'].map((name) => `${name}@${devDependencies[name]}`);
const env = { ...process.env, ...clientEnvironment(noAws.url) };

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(command, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout;
}

const install = (cwd: string, ...packages: string[]) =>
  run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...packages);

async function tarball(): Promise<string> {
  const packed = await run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch);
  return path.join(scratch, packed.trim().split('\n').at(-1)!);
}

test.each([
  // For Arm, so that DuckDB is fetched for a platform that this machine most likely is not.
  { from: 'npm pack', specifier: tarball, platform: 'linux-arm64', machine: 0xb7 },
  { from: 'a git URL', specifier: async () => `git+${pathToFileURL(root)}`, platform: '', machine: 0x3e },
])('installed from $from', async ({ specifier, platform, machine }) => {
  const folder = path.join(scratch, `my project ${machine}`);
  mkdirSync(folder);
  writeFileSync(path.join(folder, 'package.json'), '{}');
  await install(folder, await specifier());
  expect(existsSync(path.join(folder, 'node_modules/aws-cdk-lib')), 'the CDK is optional').toBe(false);
  const { packages } = JSON.parse(readFileSync(path.join(folder, 'package-lock.json'), 'utf8'));
  const sdk = Object.keys(packages).filter((name) => /@(aws-sdk|smithy)\//.test(name));
  expect(new Set(sdk.map((name) => packages[name].inBundle)), 'the AWS SDK is the one packed').toEqual(new Set([true]));

  const npx = (...args: string[]) => run(folder, 'npx', '--no', '--', ...args);
  const advice = await npx('headwater', 'init');
  const steps = advice.match(/npx headwater (?!dev).*/g)!;
  const outputs = [];
  for (const step of steps) outputs.push(await run(folder, 'sh', '-c', step));
  const { rows } = JSON.parse(outputs[steps.findIndex((step) => step.includes(' get '))]);
  expect(Object.values(rows[0]).some((value) => typeof value === 'number' && value > 0)).toBe(true);
  const client = "import { createClient } from 'headwater/client'; console.log(typeof createClient)";
  expect(await run(folder, process.execPath, '--input-type=module', '--eval', client)).toBe('function\n');

  await install(folder, ...cdkPackages);
  await npx('cdk', 'synth', '--no-notices', ...(platform ? ['--context', `headwater:platform=${platform}`] : []));
  const out = path.join(folder, 'cdk.out');
  const files = readdirSync(out, { recursive: true }).map(String);
  expect(files.filter((file) => file.endsWith('.template.json'))).toHaveLength(2);
  const binding = readFileSync(path.join(out, files.find((file) => file.endsWith('duckdb.node'))!));
  expect([binding.toString('latin1', 1, 4), binding.readUInt16LE(18)]).toEqual(['ELF', machine]);
});
