import type { Command } from 'commander';
import { withContext } from '../context.js';
import { selectionOf } from '../dead-letters.js';
import { note, print, printJson, showProgress } from '../output.js';

const NAME = 'one source or table (default: all)';

async function runRejects(source: string | undefined, _: object, command: Command): Promise<void> {
  await withContext(command, async (context) => {
    const { listWaiting } = await import('../../../pipeline/ingest/redrive/list.js');
    const counts = { record: 0, batch: 0 };
    for await (const waiting of listWaiting(context.store.objects, await selectionOf(context, source))) {
      print(JSON.stringify(waiting));
      counts[waiting.kind]++;
    }
    const found = `Rejected records: ${counts.record}. Failed batches: ${counts.batch}.`;
    note(
      counts.record + counts.batch === 0 ? 'There are no rejects.' : `${found} "headwater redrive" sends them again.`,
    );
  });
}

async function runRedrive(source: string | undefined, flags: { discard?: true }, command: Command): Promise<void> {
  await withContext(command, async (context) => {
    const { redrive } = await import('../../../pipeline/ingest/redrive/redrive.js');
    const selection = await selectionOf(context, source);
    const summary = await redrive(context.store, { ...selection, ...flags, progress: showProgress });
    if (summary.rejected > 0 && !flags.discard)
      note(`${summary.rejected} still cannot be used. "headwater rejects" says why; --discard deletes them.`);
    printJson(summary);
  });
}

export function addRejects(program: Command): void {
  program
    .command('rejects')
    .description('list the records and batches that could not be taken in, as JSON Lines')
    .argument('[name]', NAME)
    .action(runRejects);
}

export function addRedrive(program: Command): void {
  program
    .command('redrive')
    .description('send rejects and failed batches again; each record counts once')
    .argument('[name]', NAME)
    .option('--discard', 'delete the records that still cannot be used')
    .action(runRedrive);
}
