/** What Lambdas say through their log stream, which costs them no request: metrics, and sampled lookups. */
import type { LoggedLookup, LookupSink } from '../../pipeline/lookup/sampling.js';
import { METRICS, type MetricName, type Metrics } from '../../storage/metrics.js';

export const METRIC_NAMESPACE = 'Headwater';
/** The only dimension, as each combination of them is billed as a metric of its own. */
export const METRIC_DIMENSION = 'Store';
/** The field that marks a line as a sampled lookup. */
export const LOOKUP_MARK = 'headwaterLookup';

/** The embedded metric format's limit for one metric in one line. */
const MOST_VALUES = 100;

type WriteLine = (line: string) => void;

/** Not `console.log`, which Lambda wraps in JSON of its own. */
const toStdout: WriteLine = (line) => void process.stdout.write(`${line}\n`);

/** Evenly spaced ranks up to the greatest, so that percentiles keep their meaning. */
function thinned(values: readonly number[]): readonly number[] {
  if (values.length <= MOST_VALUES) return values;
  const sorted = Float64Array.from(values).sort();
  const valueAt = (step: number) => sorted[Math.ceil(((step + 1) * sorted.length) / MOST_VALUES) - 1]!;
  return Array.from({ length: MOST_VALUES }, (_, step) => valueAt(step));
}

/** CloudWatch's embedded metric format. The source is a field for Logs Insights, and not a dimension. */
export function embeddedMetrics(store: string, write = toStdout): Metrics {
  return {
    record(measures, source) {
      const present = Object.entries(measures).filter(([, value]) => typeof value === 'number' || value.length > 0);
      const Metrics = present.map(([Name]) => ({
        Name,
        Unit: METRICS[Name as MetricName].kind === 'duration' ? 'Milliseconds' : 'Count',
      }));
      const directive = { Namespace: METRIC_NAMESPACE, Dimensions: [[METRIC_DIMENSION]], Metrics };
      const values = present.map(([name, value]) => [name, typeof value === 'number' ? value : thinned(value)]);
      const _aws = { Timestamp: Date.now(), CloudWatchMetrics: [directive] };
      write(JSON.stringify({ _aws, [METRIC_DIMENSION]: store, source, ...Object.fromEntries(values) }));
    },
  };
}

export function logStreamSink(write = toStdout): LookupSink {
  return (lookups) => write(lookups.map((lookup) => JSON.stringify({ [LOOKUP_MARK]: lookup })).join('\n'));
}

/** The sampled lookups in a log event. Whatever else the stream holds, or has cut short, is passed over. */
export function lookupsIn(message: string): LoggedLookup[] {
  return message.split('\n').flatMap((line) => {
    try {
      return line.startsWith(`{"${LOOKUP_MARK}":`) ? [JSON.parse(line)[LOOKUP_MARK] as LoggedLookup] : [];
    } catch {
      return [];
    }
  });
}
