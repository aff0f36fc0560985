import type { Command } from 'commander';
import { show } from '../../../kernel/errors.js';
import type { SetPlan } from '../../../kernel/plan.js';
import { LookupLogWriter } from '../../../operations/audit/log-writer.js';
import { readCursor } from '../../../pipeline/ingest/log/cursor.js';
import { answerOf, lookup } from '../../../pipeline/lookup/lookup.js';
import { observed } from '../../../pipeline/lookup/observe.js';
import { rowsFromPairs } from '../../../pipeline/lookup/request.js';
import { servingSet } from '../../../pipeline/lookup/sets.js';
import { commitKey, IMPORT_LOG } from '../../../storage/history/keys.js';
import type { Store } from '../../../storage/store.js';
import { withContext } from '../context.js';
import { printJson, warn } from '../output.js';
import { parsePairs } from '../pairs.js';

async function warnOfUnfinishedImports(store: Store, { lookups }: SetPlan): Promise<void> {
  for (const source of new Set(lookups.map(({ view }) => view.source.name))) {
    const next = ((await readCursor(store, source, IMPORT_LOG))?.commit ?? -1) + 1;
    if (!(await store.objects.get(commitKey(source, IMPORT_LOG, next), { lastBytes: 1 }))) continue;
    warn(`An import into ${show(source)} is not all online yet. If it was stopped, run it again to finish it.`);
  }
}

export function addGet(program: Command): void {
  program
    .command('get')
    .description('look up features as they are now')
    .argument('<set>', 'a feature set, view or table, or a list of view:feature names')
    .argument('[key=value...]', 'keys, request values and overrides; repeat a key for more rows')
    .action((set: string, pairs: string[], _flags: unknown, command: Command) =>
      withContext(command, async ({ store, stack }) => {
        const plan = servingSet(await store.registry.current(), set);
        const rows = rowsFromPairs(plan, parsePairs(pairs));
        if (!stack) await warnOfUnfinishedImports(store, plan);
        const log = new LookupLogWriter(store.objects, warn);
        const find = observed(store, (...asked) => lookup(store, ...asked), { rate: 1, sink: log.sink });
        printJson(answerOf(await find(set, rows)));
        await log.flush();
      }),
    );
}
