import type { Command } from 'commander';
import type { FocusedLineage } from '../../../extensions/lineage/around.js';
import type { Lineage, LineageNode, NodeKind } from '../../../extensions/lineage/graph.js';
import { HeadwaterError } from '../../../kernel/errors.js';
import { type Context, withContext } from '../context.js';
import { print, printJson, warn } from '../output.js';

const NOUNS: Readonly<Record<NodeKind, string>> = {
  source: 'source',
  view: 'view',
  feature: 'feature',
  set: 'set',
  trainingSet: 'training set',
  model: 'model',
};

function lineOf({ kind, name, dropped, rows, aliases = [], changed = [] }: LineageNode): string {
  const notes = [
    ...(dropped ? ['dropped'] : []),
    ...(rows === undefined ? [] : [`${rows.toLocaleString('en')} rows`]),
    ...aliases,
    ...(changed.length > 0 ? [`changed since training: ${changed.join(', ')}`] : []),
  ];
  return `  ${NOUNS[kind].padEnd(14)}${name}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
}

function inWords(name: string, { nodes, focus, upstream, downstream }: FocusedLineage): string {
  const section = (title: string, ids: readonly string[]): string[] =>
    ids.length > 0 ? [title, ...nodes.filter(({ id }) => ids.includes(id)).map(lineOf)] : [];
  return [...section('Comes from', upstream), ...section(name, focus), ...section('Goes into', downstream)].join('\n');
}

/** A change that a model holds up is just when the lineage is wanted, so the store then answers as it stands. */
async function lineageOf(command: Command): Promise<Lineage> {
  const { readLineage } = await import('../../../extensions/lineage/graph.js');
  const read = ({ store }: Context) => readLineage(store);
  try {
    return await withContext(command, read);
  } catch (error) {
    if (!(error instanceof HeadwaterError && error.code === 'conflict')) throw error;
    warn(`${error.message}\nThis is the lineage without that change.`);
    return withContext(command, read, { asStored: true });
  }
}

export function addLineage(program: Command): void {
  program
    .command('lineage')
    .description('show what something comes from, and what it goes into')
    .argument('[name]', 'a source, view, feature, set, training set or model (default: everything)')
    .option('--json', 'print nodes and edges')
    .action((name: string | undefined, { json }: { json?: boolean }, command: Command) =>
      lineageOf(command).then(async (lineage) => {
        if (name === undefined) return json ? printJson(lineage) : print(lineage.nodes.map(lineOf).join('\n'));
        const around = (await import('../../../extensions/lineage/around.js')).lineageAround(lineage, name);
        return json ? printJson(around) : print(inWords(name, around));
      }),
    );
}
