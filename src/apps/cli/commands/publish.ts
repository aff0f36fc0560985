import type { Command } from 'commander';
import { dropRetired } from '../../../operations/releases/retired.js';
import { needsPublish } from '../../../storage/history/publishes.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import { withContext } from '../context.js';
import { note, printJson, showProgress } from '../output.js';

async function runPublish(names: string[], _flags: unknown, command: Command): Promise<void> {
  await withContext(command, async ({ store, stack }) => {
    const { findPublishedTable, publish } = await import('../../../operations/tables/publish.js');
    const { catalog } = servingRelease(await store.registry.refresh()).loaded;
    const tables =
      names.length > 0
        ? names.map((name) => findPublishedTable(catalog, name))
        : [...catalog.views.values()].filter(needsPublish);
    const published = [];
    for (const { name } of tables) published.push(await publish(store, name, { progress: showProgress }));
    if (!stack) await dropRetired(store, 0);
    if (published.every(({ rows }) => rows === 0)) note('No rows were waiting, so nothing changed.');
    printJson({ published });
  });
}

export function addPublish(program: Command): void {
  program
    .command('publish')
    .description("put triggered and snapshot tables' waiting rows online")
    .argument('[tables...]', 'the tables (default: all that wait for a publish)')
    .action(runPublish);
}
