import { show } from '../../kernel/errors.js';
import type { ComputedColumn, DeclaredColumn, SourcePlan } from '../../kernel/plan.js';
import { feedColumns, kindOf } from '../../kernel/sources/index.js';
import { KEY_TYPES } from '../../kernel/types/index.js';
import type { Options } from './options.js';

const COMMON = ['kind', 'name', 'schema', 'timestamp'];

function declaredColumn(source: Options, name: string, spec: unknown): DeclaredColumn {
  const options = source.within(`column ${show(name)}`, typeof spec === 'string' ? { type: spec } : spec);
  options.allow('type', 'path', 'scale', 'unit');
  const type = options.columnType(options.get('type'));
  const scale = options.get('scale') as number | undefined;
  if (scale !== undefined && !(Number.isInteger(scale) && Math.abs(scale) <= 1000)) {
    options.fail(`scale must be the number of digits after the decimal point, but is ${show(scale)}.`);
  }
  if (options.has('unit') && type !== 'timestamp') options.fail('only a timestamp takes a unit.');
  return {
    name,
    type,
    path: (options.has('path') ? options.string('path') : name).split('.'),
    ...(scale !== undefined && { scale }),
    ...(options.has('unit') && { unit: options.oneOf('unit', ['days', 's', 'ms', 'us', 'ns'] as const) }),
  };
}

function tablesOf(options: Options): readonly string[] {
  const tables = Array.isArray(options.get('table')) ? options.strings('table') : [options.string('table')];
  if (tables.length === 0 || tables.includes('')) options.fail(`table must name a table, as in 'public.orders'.`);
  return tables;
}

export function planSource(kind: SourcePlan['kind'], options: Options): SourcePlan {
  const { options: own, keyOption, versionsRows, needsTimestamp } = kindOf({ kind });
  options.allow(...COMMON, ...own);
  const columns = options.entries('schema').map(([name, spec]) => declaredColumn(options, name, spec));
  if (columns.length === 0) options.fail(`schema has no columns. Give it some, as in { user_id: 'string' }.`);
  const computed = options.functions('computed') as ComputedColumn[];
  const changes = options.within('changes', options.get('changeOptions') ?? {}).allow('computed');
  options.checkColumnNames(
    'column',
    [...columns, ...computed].map(({ name }) => name),
  );

  const primaryKey = keyOption === null ? [] : options.strings(keyOption);
  for (const name of primaryKey) options.column(keyOption!, name, columns, KEY_TYPES);
  options.checkColumnNames('key', primaryKey);
  if (versionsRows && primaryKey.length === 0) options.fail(`${keyOption} must name at least one column.`);

  const hasTimestamp = needsTimestamp || options.has('timestamp');
  const source: SourcePlan = {
    ...options.metadata(),
    kind,
    name: options.name(),
    columns,
    computed,
    changeComputed: changes.functions('computed') as ComputedColumn[],
    timestamp: hasTimestamp
      ? options.column('timestamp', options.string('timestamp'), columns, ['timestamp']).name
      : null,
    id: options.has('id') ? options.column('id', options.get('id'), columns, ['string', 'int']).name : null,
    primaryKey,
    ...(options.has('table') && { tables: tablesOf(options) }),
    watermarkMs: options.optionalDuration('watermark', { zero: true }),
    retentionMs: options.optionalDuration('retention'),
  };
  if (source.changeComputed.length > 0) {
    changes.checkColumnNames(
      'column',
      feedColumns(source, 'changes').map(({ name }) => name),
    );
  }
  return source;
}
