/** Compiles a feature file, with all that it imports, into one script that any process can load. */
import { existsSync } from 'node:fs';
import { SourceMap } from 'node:module';
import path from 'node:path';
import { type BuildOptions, type BuildResult, build, buildSync, type Message } from 'esbuild';
import * as headwater from '../../index.js';
import { HeadwaterError, messageOf, show, suggest } from '../../kernel/errors.js';
import type { Catalog } from '../../kernel/plan.js';
import { type Bundle, evaluate, SCRIPT_NAME } from './definitions.js';
import { fingerprintFunctions } from './function-fingerprints.js';

export interface BundledFile {
  readonly bundle: Bundle;
  /** Every file that went into it, for watching. */
  readonly inputs: readonly string[];
}

function buildOptions(featureFile: string) {
  const file = path.resolve(featureFile);
  if (!existsSync(file)) {
    const remedy = 'Run "headwater init" to write one, or name yours with --features.';
    throw new HeadwaterError('not_found', `There is no feature file ${show(featureFile)}. ${remedy}`);
  }
  return {
    entryPoints: [file],
    absWorkingDir: path.dirname(file),
    bundle: true,
    write: false,
    metafile: true,
    outfile: SCRIPT_NAME,
    sourcemap: 'external',
    sourcesContent: false,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    // Leaves out comments, and the paths in them, so that one file gives one script on every machine.
    minifyWhitespace: true,
    legalComments: 'none',
    external: ['headwater'],
    logLevel: 'silent',
  } satisfies BuildOptions;
}

type Built = BuildResult<ReturnType<typeof buildOptions>>;

function compileError(error: unknown, file: string): unknown {
  const [first] = (error as { errors?: Message[] }).errors ?? [];
  if (!first) return error;
  const { location } = first;
  const place = location ? `${shown(path.resolve(path.dirname(file), location.file))}:${location.line}` : shown(file);
  return new HeadwaterError('invalid_definition', `${place}: ${first.text}`);
}

const shown = (file: string): string => path.relative(process.cwd(), file);

/** The line of the user's code that threw while loading, if any did. */
function placeOf(error: unknown, file: string, sourceMap: string): string {
  const frame = /headwater-definitions\.js:(\d+):(\d+)/.exec((error as Error | undefined)?.stack ?? '');
  if (!frame || error instanceof HeadwaterError) return shown(file);
  const entry = new SourceMap(JSON.parse(sourceMap)).findEntry(Number(frame[1]) - 1, Number(frame[2]) - 1);
  if (!('originalSource' in entry)) return shown(file);
  return `${shown(path.resolve(path.dirname(file), entry.originalSource))}:${entry.originalLine + 1}`;
}

/** A misspelt import only fails when it is called, and under the bundler's name for it. */
function causeOf(error: unknown): string {
  const name = /^\(0 , import_headwater\d*\.(\w+)\) is not a function$/.exec(messageOf(error))?.[1];
  if (name === undefined) return messageOf(error);
  return `Headwater has no function ${show(name)}. ${suggest(name, Object.keys(headwater))}`;
}

function load(file: string, { outputFiles, metafile }: Built): BundledFile {
  const output = (suffix: string): string => outputFiles.find((each) => each.path.endsWith(suffix))!.text;
  const code = output('.js');
  let catalog: Catalog;
  try {
    catalog = evaluate(code);
  } catch (error) {
    throw new HeadwaterError('invalid_definition', `${placeOf(error, file, output('.map'))}: ${causeOf(error)}`);
  }
  return {
    bundle: { format: 1, code, computed: fingerprintFunctions(code, catalog) },
    inputs: Object.keys(metafile.inputs).map((input) => path.resolve(path.dirname(file), input)),
  };
}

/** Throws `invalid_definition`, with the place, if the file does not compile or its definitions are wrong. */
export async function bundleFeatureFile(featureFile: string): Promise<BundledFile> {
  const file = path.resolve(featureFile);
  try {
    return load(file, await build(buildOptions(featureFile)));
  } catch (error) {
    throw compileError(error, file);
  }
}

/** For CDK synthesis, which cannot wait. */
export function bundleFeatureFileSync(featureFile: string): BundledFile {
  const file = path.resolve(featureFile);
  try {
    return load(file, buildSync(buildOptions(featureFile)));
  } catch (error) {
    throw compileError(error, file);
  }
}
