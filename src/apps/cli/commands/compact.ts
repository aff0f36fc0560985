import type { Command } from 'commander';
import { findSource } from '../../../definitions/catalog/catalog.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import { withContext } from '../context.js';
import { printJson, showProgress } from '../output.js';

async function runCompact(names: string[], _flags: unknown, command: Command): Promise<void> {
  await withContext(command, async ({ store }) => {
    const { compactSource } = await import('../../../operations/maintenance/compact.js');
    const { expireEvents } = await import('../../../operations/maintenance/retention.js');
    const { catalog } = servingRelease(await store.registry.refresh()).loaded;
    const chosen = names.length > 0 ? names.map((name) => findSource(catalog, name)) : catalog.sources.values();
    const sources = [];
    for (const { name } of chosen) {
      const compaction = await compactSource(store, name, { progress: showProgress });
      sources.push({ source: name, ...compaction, expired: await expireEvents(store, name) });
    }
    printJson({ sources });
  });
}

export function addCompact(program: Command): void {
  program
    .command('compact')
    .description("merge history's small files, and delete events that are past their retention")
    .argument('[names...]', 'sources or tables (default: all)')
    .action(runCompact);
}
