import { type Command, InvalidArgumentError } from 'commander';
import { materializedPrefix } from '../../../extensions/materialize/keys.js';
import { parseDuration } from '../../../kernel/time.js';
import { withContext } from '../context.js';
import { locationOf } from '../location.js';
import { printJson, showProgress, warn } from '../output.js';

function durationOf(text: string): number {
  const ms = parseDuration(text);
  if (ms) return ms;
  throw new InvalidArgumentError('Write it like 15m, 1h or 1d.');
}

export function addMaterialize(program: Command): void {
  program
    .command('materialize')
    .description("write a view's values over time to Parquet, up to now")
    .argument('<view>', 'a view or table')
    .option('--every <duration>', 'how often to sample windows that have no ends, such as rolling ones', durationOf)
    .action((view: string, flags: { every?: number }, command: Command) =>
      withContext(command, async (context) => {
        const { materialize } = await import('../../../extensions/materialize/materialize.js');
        const summary = await materialize(context.store, { view, sampleMs: flags.every, progress: showProgress });
        for (const warning of summary.warnings ?? []) warn(warning);
        printJson({ ...summary, location: locationOf(context, materializedPrefix(view)) });
      }),
    );
}
