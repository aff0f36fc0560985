import type { Command } from 'commander';
import type { ReadOptions } from '../../../formats/files/types.js';
import { CDK_NEXT_STEPS } from '../cdk-scaffold.js';
import { featureFileOf, type StoreFlags } from '../context.js';
import { print, warn } from '../output.js';
import { readOptionsOf, withReadFlags } from '../read-flags.js';
import { sampleStarter } from '../starter/sample.js';
import { checkFeatureFileIsNew, writeStarter } from '../starter/write.js';

type Flags = ReadOptions & StoreFlags & { readonly from?: string };

const shellWord = (word: string): string =>
  /^[\w./=:,+@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

async function runInit(_: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<Flags>();
  const featureFile = featureFileOf(flags);
  checkFeatureFileIsNew('.', featureFile);
  const starter =
    flags.from === undefined
      ? sampleStarter(Date.now())
      : await (await import('../starter/from-file.js')).fileStarter(flags.from, readOptionsOf(flags));
  const { written, deploys } = await writeStarter('.', featureFile, starter);
  for (const warning of starter.warnings) warn(warning);

  const program = process.env.npm_command === 'exec' ? ['npx', 'headwater'] : ['headwater'];
  const store = [
    ...(flags.features ? ['--features', flags.features] : []),
    ...(flags.data ? ['--data', flags.data] : []),
  ];
  const steps = [...starter.steps, ['dev']].map(
    (step) => `  ${[...program, ...step, ...store].map(shellWord).join(' ')}`,
  );
  const advice = flags.from === undefined ? 'Try it' : `Check the guesses in ${featureFile}, then`;
  print(`Wrote ${written.join(', ')}.\n\n${advice}:\n${steps.join('\n')}`);
  if (deploys) print(`\nTo deploy it to AWS:\n  ${CDK_NEXT_STEPS.join('\n  ')}`);
}

export function addInit(program: Command): void {
  withReadFlags(
    program
      .command('init')
      .description('write a first feature file, with sample data or from your own')
      .option('--from <file>', 'a file of events or a table, to take the schema from'),
  ).action(runInit);
}
