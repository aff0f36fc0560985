import type { Command } from 'commander';
import { type FoundFeature, searchFeatures } from '../../../extensions/lineage/search.js';
import { show } from '../../../kernel/errors.js';
import { servingRelease } from '../../../storage/registry/registry.js';
import { withContext } from '../context.js';
import { note, print, printJson } from '../output.js';

function inWords({ name, type, description, definition, owner, tags = [] }: FoundFeature): string {
  const about = [type, ...(owner ? [`owner: ${owner}`] : []), ...(tags.length > 0 ? [`tags: ${tags.join(', ')}`] : [])];
  return `${name}  (${about.join('; ')})\n  ${description ?? definition}`;
}

export function addSearch(program: Command): void {
  program
    .command('search')
    .description('find features by name, description, tag and owner')
    .argument('<text...>', 'words that must all occur')
    .option('--json', 'print the matches as JSON')
    .action((words: string[], { json }: { json?: boolean }, command: Command) =>
      withContext(
        command,
        async ({ store }) => {
          const text = words.join(' ');
          const features = searchFeatures(servingRelease(await store.registry.current()).loaded.catalog, text);
          if (json) printJson({ features });
          else if (features.length > 0) print(features.map(inWords).join('\n'));
          else note(`No feature matches ${show(text)}.`);
        },
        { mayBeEmpty: true },
      ),
    );
}
