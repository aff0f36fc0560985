import { useMemo, useState } from 'preact/hooks';
import { total } from '../../src/operations/monitoring/distribution.js';
import type { FeatureStats, SetStats, Stats } from '../../src/operations/monitoring/stats.js';
import type { Line } from '../components/chart.js';
import { Card, Table } from '../components/layout.js';
import { Empty } from '../components/states.js';
import { Trend } from '../components/trend.js';
import { NOTHING, number, percent, plural } from '../format.js';

const MEASURES = { value: '', category: '', ageHours: 'age in hours', length: 'length' } as const;
const HEADINGS = ['Feature', 'Drift', '#PSI', '#Nulls', '#Mean', '#Deviation', 'Distribution'];

function Histogram({ feature: { bins, histogram, training }, isLarge }: { feature: FeatureStats; isLarge?: boolean }) {
  const sharesOf = (counts: readonly number[]) => counts.map((count) => count / (total(counts) || 1));
  const [served, trained] = [sharesOf(histogram), training && sharesOf(training)];
  const tallest = Math.max(...served, ...(trained ?? []));
  const bars = bins.flatMap((label, bin) => {
    const text = `${label}: ${percent(served[bin]!)}${trained ? ` served, ${percent(trained[bin]!)} in training` : ''}`;
    return served[bin] || trained?.[bin] ? [{ label, bin, text }] : [];
  });
  const heightOf = (share: number) => ({ height: `${(100 * share) / tallest}%` });
  return (
    <div
      class={isLarge ? 'histogram large' : 'histogram'}
      role="img"
      aria-label={bars.map(({ text }) => text).join('; ')}
    >
      {bars.map(({ label, bin, text }) => (
        <div key={bin} title={text}>
          {trained && <i class="trained" style={heightOf(trained[bin]!)} />}
          <i style={heightOf(served[bin]!)} />
          {isLarge && <small>{label}</small>}
        </div>
      ))}
    </div>
  );
}

function OverTime({ feature, starts }: { feature: FeatureStats; starts: SetStats['times'] }) {
  const { times, charts } = useMemo(() => {
    const line = (label: string, colour: Line['colour'], field: 'mean' | 'deviation' | 'nullShare' | 'psi'): Line => ({
      label,
      colour,
      values: feature.overTime.map((step) => step[field]),
    });
    const all = [
      { lines: [line('Mean', 'accent', 'mean'), line('Deviation', 'violet', 'deviation')] },
      { lines: [line('Nulls', 'accent', 'nullShare')], spell: percent },
      { lines: [line('PSI', 'warn', 'psi')] },
    ];
    const drawn = all.filter(({ lines }) => lines[0]!.values.some((value) => value !== null));
    return { times: starts.map(Date.parse), charts: drawn };
  }, [feature, starts]);
  return (
    <div class="over-time">
      <Histogram feature={feature} isLarge />
      {charts.map((chart) => {
        const label = `${chart.lines[0]!.label} of ${feature.name}`;
        return <Trend key={label} {...chart} label={label} times={times} height={120} />;
      })}
    </div>
  );
}

function Verdict({ feature: { psi, drifted, missing, tooFew } }: { feature: FeatureStats }) {
  if (missing || drifted) return <span class="tag bad">{missing ? 'missing' : 'drifted'}</span>;
  if (tooFew) return <span class="tag">too few {tooFew === 'training' ? 'training rows' : 'lookups'}</span>;
  return psi === null ? <span class="faint">{NOTHING}</span> : <span class="tag good">steady</span>;
}

function Row({ feature, times }: { feature: FeatureStats; times: SetStats['times'] }) {
  const [isOpen, setOpen] = useState(false);
  const { name, measure, nullShare, mean, deviation, psi } = feature;
  return (
    <>
      <tr class="centred">
        <th scope="row">
          <button type="button" class="disclose" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
            {name}
          </button>
          <small>{MEASURES[measure]}</small>
        </th>
        <td>
          <Verdict feature={feature} />
        </td>
        <td class="number">{psi?.toFixed(3) ?? NOTHING}</td>
        <td class="number">{percent(nullShare)}</td>
        <td class="number">{number(mean)}</td>
        <td class="number">{number(deviation)}</td>
        <td>
          <Histogram feature={feature} />
        </td>
      </tr>
      {isOpen && (
        <tr>
          <td colSpan={HEADINGS.length}>
            <OverTime feature={feature} starts={times} />
          </td>
        </tr>
      )}
    </>
  );
}

function SetDistributions({
  stats: { set, lookups, trainingSet, model, warnings, times, features },
}: {
  stats: SetStats;
}) {
  const legend = (
    <p class="legend">
      <span class="key accent">{plural(lookups, 'lookup')}</span>
      {trainingSet ? (
        <span class="key">
          Training set {trainingSet}
          {model && `, of ${model}`}
        </span>
      ) : (
        'Build a training set to measure drift.'
      )}
    </p>
  );
  return (
    <Card title={`Distributions of ${set}`} aside={legend}>
      {warnings.map((warning) => (
        <p key={warning} class="warn">
          {warning}
        </p>
      ))}
      <Table headings={HEADINGS}>
        {features.map((feature) => (
          <Row key={feature.name} feature={feature} times={times} />
        ))}
      </Table>
    </Card>
  );
}

export function Distributions({ stats: { sets } }: { stats: Stats }) {
  if (sets.length > 0) return sets.map((stats) => <SetDistributions key={stats.set} stats={stats} />);
  return (
    <Card title="Distributions">
      <Empty title="No lookups in the last day">Each feature's served values, and their drift, are shown here.</Empty>
    </Card>
  );
}
