import { describeAffected } from '../../extensions/models/impact.js';
import { plural } from '../../kernel/plural.js';
import type { DefinitionChange, PartChange, Plan } from './plan.js';

const SIGNS = { added: '+', changed: '~', removed: '-' } as const;
const LONGEST_DEFINITION = 120;

function short(definition: string): string {
  const line = definition.replace(/\s+/g, ' ');
  return line.length > LONGEST_DEFINITION ? `${line.slice(0, LONGEST_DEFINITION - 3)}...` : line;
}

function partLines({ name, change, definition, was }: PartChange): string[] {
  return [`    ${SIGNS[change]} ${name}: ${short(definition)}`, ...(was ? [`        was: ${short(was)}`] : [])];
}

function linesOf(noun: string, { name, change, parts, backfill }: DefinitionChange & { backfill?: boolean }): string[] {
  const remark = backfill
    ? ', needs a backfill'
    : change === 'changed' && parts.length === 0
      ? ' in its description, owner or tags'
      : '';
  return [`${SIGNS[change]} ${noun} ${name}: ${change}${remark}`, ...parts.flatMap(partLines)];
}

export function describePlan(plan: Plan, isForced = false): string {
  const { sources, views, sets, models, destructive, recorded, waiting, unfinished } = plan;
  const changes = [
    ...sources.flatMap((source) => linesOf('source', source)),
    ...views.flatMap((view) => linesOf('view', view)),
    ...sets.flatMap((set) => linesOf('feature set', set)),
    ...models.map((model) => `! model ${describeAffected(model)}`),
    ...destructive.map(({ name, effect }) => `! destructive: ${name}: ${effect}`),
  ];
  return [
    ...(changes.length > 0 ? changes : ['No changes.']),
    ...(!isForced && models.some(({ aliases }) => aliases.length > 0)
      ? ['A model in service is affected, so "apply" needs --force.']
      : []),
    ...(unfinished ? ['An earlier change is still being carried out. "headwater apply" finishes it.'] : []),
    ...recorded.map(
      ({ source, column, until }) =>
        `${source}${column ? `.${column}` : ''} was removed, and is still recorded until ${until}.`,
    ),
    ...waiting
      .filter(({ rows, files }) => rows + files > 0)
      .map(
        ({ table, rows, files }) =>
          `${table}: ${plural(rows, 'row')}${files > 0 ? ` and ${plural(files, 'dropped file')}` : ''} ${rows === 1 && files === 0 ? 'is' : 'are'} waiting for "headwater publish".`,
      ),
  ].join('\n');
}
