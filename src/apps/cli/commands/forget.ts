import type { Command } from 'commander';
import { HeadwaterError } from '../../../kernel/errors.js';
import { plural } from '../../../kernel/plural.js';
import { withContext } from '../context.js';
import { selectionOf } from '../dead-letters.js';
import { printJson, showProgress, warn } from '../output.js';
import { parsePairs } from '../pairs.js';

async function runForget(given: string[], { yes }: { yes?: true }, command: Command): Promise<void> {
  const pairs = parsePairs(given);
  await withContext(command, async (context) => {
    const { countRecords, forget } = await import('../../../operations/erasure/forget.js');
    if (!yes) {
      const counts = Object.entries(await countRecords(context.store, { pairs }));
      const found = counts.map(([source, count]) => `${plural(count, 'record')} of ${source}`).join(', ');
      throw new HeadwaterError('invalid_input', `This would erase ${found}, for good. Add --yes to go ahead.`);
    }
    const summary = await forget(context.store, {
      ...(await selectionOf(context, undefined)),
      pairs,
      progress: showProgress,
    });
    if (summary.trainingSets.length > 0) {
      warn(
        `These saved training sets still hold the key: ${summary.trainingSets.join(', ')}. Each is a folder under training-sets/.`,
      );
    }
    printJson(summary);
  });
}

export function addForget(program: Command): void {
  program
    .command('forget')
    .description('erase an entity from the online store, history, rejects, logs and materialized rows')
    .argument('<key=value...>', 'the column that names the entity, and its value; several must all match')
    .option('--yes', 'go ahead; without it, only count what would go')
    .action(runForget);
}
