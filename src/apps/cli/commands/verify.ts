import type { Command } from 'commander';
import { plural } from '../../../kernel/plural.js';
import { withContext } from '../context.js';
import { note, printJson, showProgress, warn } from '../output.js';

async function runVerify(names: string[], _flags: unknown, command: Command): Promise<void> {
  const { verify } = await import('../../../operations/verify.js');
  const options = { asStored: true, repairs: true, mayBeEmpty: true };
  const { sources, problems } = await withContext(command, ({ store }) => verify(store, names, showProgress), options);
  printJson({ sources, problems });
  for (const { source, unchecked } of sources.filter(({ unchecked }) => unchecked > 0)) {
    const remedy = '"headwater compact" gives them checksums.';
    warn(`${source} has ${plural(unchecked, 'unchecked file')}, which release 0.1.0 wrote. ${remedy}`);
  }
  for (const { message } of problems) note(`error: ${message}`);
  if (problems.length > 0) process.exitCode = 1;
}

export function addVerify(program: Command): void {
  program
    .command('verify')
    .description('check history for damaged or missing files, and the online store against it')
    .argument('[names...]', 'sources or tables (default: all)')
    .action(runVerify);
}
