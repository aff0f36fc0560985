import type { Command } from 'commander';
import { plural } from '../../../kernel/plural.js';
import type { FeatureStats, SetStats } from '../../../operations/monitoring/stats.js';
import { inColumns, printable } from '../columns.js';
import { withContext } from '../context.js';
import { print, printJson, warn } from '../output.js';
import { type PeriodFlags, periodOf, withPeriodFlags } from '../period.js';

const BARS = '▁▂▃▄▅▆▇█';
const MEASURES = { value: '', category: '', ageHours: ' (age in hours)', length: ' (length)' } as const;
const TOO_FEW = { training: 'too few training rows', lookups: 'too few lookups' } as const;

function sparkline(values: readonly (number | null)[], from?: number): string {
  const numbers = values.filter((value) => value !== null);
  const least = from ?? Math.min(...numbers);
  const range = Math.max(...numbers) - least || 1;
  return values.map((value) => (value === null ? ' ' : BARS[Math.round(((value - least) / range) * 7)])).join('');
}

function rowOf(feature: FeatureStats): (string | number | null)[] {
  const { name, measure, nullShare, mean, deviation, histogram, training, overTime, psi, drifted, missing } = feature;
  const means = sparkline(overTime.map((step) => step.mean));
  const used = histogram.filter((count, bin) => count > 0 || training?.[bin]);
  const flags =
    [drifted && 'DRIFTED', missing && 'MISSING'].filter(Boolean).join(' ') ||
    (feature.tooFew && TOO_FEW[feature.tooFew]);
  const rounded = (value: number | null) => (value === null ? null : Number(value.toFixed(3)));
  return [
    name + MEASURES[measure],
    rounded(nullShare),
    mean,
    deviation,
    sparkline(used, 0),
    means,
    rounded(psi),
    flags ?? '',
  ];
}

function inWords({ set, lookups, trainingSet, model, features }: SetStats): string {
  const against = trainingSet
    ? `against training set ${trainingSet}${model ? `, of model ${model}` : ''}`
    : 'with no training set to measure drift against';
  const headings = ['feature', 'nulls', 'mean', 'deviation', 'histogram', 'mean over time', 'PSI', ''];
  return `${printable(set)}: ${plural(lookups, 'lookup')}, ${against}\n\n${inColumns([headings, ...features.map(rowOf)])}`;
}

export function addStats(program: Command): void {
  withPeriodFlags(program.command('stats').description("describe each feature's served values, and their drift"))
    .argument('[set]', 'a feature set, view or table (default: all that were looked up)')
    .option(
      '--against <id>',
      "the training set to measure drift against (default: an aliased model's, or else the set's newest)",
    )
    .option('--json', 'print the result as JSON, with each distribution over time')
    .action((set: string | undefined, flags: PeriodFlags & { against?: string; json?: boolean }, command: Command) =>
      withContext(command, async ({ store }) => {
        const { readStats } = await import('../../../operations/monitoring/stats.js');
        const stats = await readStats(store, { ...periodOf(flags, store.clock.now()), set, against: flags.against });
        if (flags.json) printJson(stats);
        else if (stats.sets.length > 0) print(stats.sets.map(inWords).join('\n\n'));
        for (const warning of stats.sets.flatMap(({ warnings }) => warnings)) warn(warning);
        if (stats.sets.length === 0) warn('No lookups were logged in this period, so there is nothing to describe.');
      }),
    );
}
