/** Builds Lambda code with esbuild on the machine that synthesizes: no Docker, whatever its platform. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { AssetHashType, DockerImage } from 'aws-cdk-lib';
import { Code } from 'aws-cdk-lib/aws-lambda';
import { buildSync } from 'esbuild';
import { HeadwaterError, messageOf } from '../src/kernel/errors.js';
import { digest } from '../src/storage/support/digest.js';

const DUCKDB = '@duckdb/node-bindings';
const HERE = fileURLToPath(import.meta.url);
const FUNCTIONS = path.join(path.dirname(HERE), '../functions');

/** The CDK tells one bundle from another by `command`, and never pulls the image, as local bundling always applies. */
export function localBundling(name: string, write: (folder: string) => void) {
  const tryBundle = (folder: string): boolean => {
    write(folder);
    return true;
  };
  return { image: DockerImage.fromRegistry('unused'), command: [name], local: { tryBundle } };
}

/** Writes `functions/<entry>` and all that it imports as `index.js`, and returns the files that went in. */
export function bundleEntry(entry: string, folder: string): string[] {
  const { metafile } = buildSync({
    entryPoints: [path.join(FUNCTIONS, entry + path.extname(HERE))],
    outfile: path.join(folder, 'index.js'),
    bundle: true,
    metafile: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    // The SDK's ES modules shed their unused commands, which shortens a cold start.
    mainFields: ['module', 'main'],
    minify: true,
    keepNames: true,
    external: [DUCKDB],
    define: { 'import.meta.url': '__moduleUrl' },
    banner: { js: 'const __moduleUrl=require("node:url").pathToFileURL(__filename).href;' },
    logLevel: 'error',
  });
  const { inputs } = Object.values(metafile.outputs)[0]!;
  return Object.keys(inputs).filter((input) => inputs[input]!.bytesInOutput > 0);
}

/** `files` go beside the code: contents by name. */
export function functionCode(entry: string, files: Readonly<Record<string, string>> = {}): Code {
  const bundling = localBundling(`${entry} ${digest(files)}`, (folder) => {
    bundleEntry(entry, folder);
    for (const [name, contents] of Object.entries(files)) writeFileSync(path.join(folder, name), contents);
  });
  return Code.fromAsset(FUNCTIONS, { assetHashType: AssetHashType.OUTPUT, bundling });
}

/** Installs a package that is meant for another platform into `folder`. */
function fetchPackage(name: string, version: string, folder: string): string {
  writeFileSync(path.join(folder, 'package.json'), '{}');
  const install = ['install', `${name}@${version}`, '--force', '--ignore-scripts', '--no-audit', '--prefer-offline'];
  try {
    execFileSync('npm', install, { cwd: folder, stdio: 'pipe', shell: process.platform === 'win32' });
  } catch (error) {
    const remedy = `Check your connection to npm, or run "npm install --no-save --force ${name}@${version}".`;
    throw new HeadwaterError('unavailable', `Lambda needs ${name}, which npm could not fetch. ${remedy}`, {
      cause: messageOf(error),
    });
  }
  return path.join(folder, 'node_modules', name);
}

/** A layer that holds DuckDB's native binding for `platform`, such as `linux-x64`, at the installed version. */
export function duckDbLayerCode(platform: string): Code {
  const manifest = createRequire(import.meta.url).resolve(`${DUCKDB}/package.json`);
  const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string };
  const name = `${DUCKDB}-${platform}`;
  const installed = path.join(manifest, '../../..', name);
  const bundling = localBundling(name, (folder) => {
    const download = mkdtempSync(path.join(tmpdir(), 'headwater-duckdb-'));
    try {
      const target = path.join(folder, 'nodejs/node_modules', DUCKDB);
      mkdirSync(target, { recursive: true });
      const binding = existsSync(installed) ? installed : fetchPackage(name, version, download);
      cpSync(binding, target, { recursive: true, dereference: true });
      writeFileSync(path.join(target, 'package.json'), JSON.stringify({ name: DUCKDB, version, main: 'duckdb.node' }));
    } finally {
      rmSync(download, { recursive: true, force: true });
    }
  });
  return Code.fromAsset(path.dirname(manifest), { assetHash: `${name}@${version}`, bundling });
}
