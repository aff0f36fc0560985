/** Metrics that are kept in this process, and spelt in Prometheus's text format. */
import { METRICS, type Measures, type MetricName, type Metrics } from '../../storage/metrics.js';

const BOUNDS_MS = [0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, Infinity];
const SUFFIXES = { duration: '_seconds', counter: '_total', gauge: '' } as const;

interface Series {
  sum: number;
  /** For a duration: how many fell in each bucket. */
  readonly buckets: number[];
}

function labelled(labels: Readonly<Record<string, string>>): string {
  const pairs = Object.entries(labels).filter(([, value]) => value !== '');
  return pairs.length > 0 ? `{${pairs.map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(',')}}` : '';
}

function histogramLines(name: string, source: string, { sum, buckets }: Series): string[] {
  let count = 0;
  const lines = BOUNDS_MS.map((bound, index) => {
    count += buckets[index]!;
    return `${name}_bucket${labelled({ source, le: bound === Infinity ? '+Inf' : String(bound / 1000) })} ${count}`;
  });
  return [
    ...lines,
    `${name}_sum${labelled({ source })} ${sum / 1000}`,
    `${name}_count${labelled({ source })} ${count}`,
  ];
}

export class PrometheusMetrics implements Metrics {
  /** By name, and then by source. */
  readonly #series = new Map(Object.keys(METRICS).map((name) => [name as MetricName, new Map<string, Series>()]));

  record(measures: Measures, source = ''): void {
    for (const name of Object.keys(measures) as MetricName[]) {
      const bySource = this.#series.get(name)!;
      if (!bySource.has(source)) bySource.set(source, { sum: 0, buckets: BOUNDS_MS.map(() => 0) });
      const series = bySource.get(source)!;
      const { kind } = METRICS[name];
      const measured = measures[name] ?? [];
      for (const value of typeof measured === 'number' ? [measured] : measured) {
        series.sum = kind === 'gauge' ? value : series.sum + value;
        if (kind === 'duration') series.buckets[BOUNDS_MS.findIndex((bound) => value <= bound)]!++;
      }
    }
  }

  text(): string {
    const lines = [...this.#series].flatMap(([metric, bySource]) => {
      const { kind, help } = METRICS[metric];
      const name = `headwater${metric.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}${SUFFIXES[kind]}`;
      const samples = [...bySource].flatMap(([source, series]) =>
        kind === 'duration' ? histogramLines(name, source, series) : `${name}${labelled({ source })} ${series.sum}`,
      );
      return [`# HELP ${name} ${help}`, `# TYPE ${name} ${kind === 'duration' ? 'histogram' : kind}`, ...samples];
    });
    return `${lines.join('\n')}\n`;
  }
}
