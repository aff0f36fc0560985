import { Duration, type Stack } from 'aws-cdk-lib';
import { Metric, type MetricOptions } from 'aws-cdk-lib/aws-cloudwatch';
import { EventSourceMapping, Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { METRIC_DIMENSION, METRIC_NAMESPACE } from '../src/adapters/aws/log-stream.js';
import { METRICS, type MetricName } from '../src/storage/metrics.js';

const STATISTICS = { duration: 'p99', counter: 'Sum', gauge: 'Maximum' } as const;

export function storeMetric(stack: Stack, name: MetricName, options: MetricOptions = {}): Metric {
  return new Metric({
    namespace: METRIC_NAMESPACE,
    metricName: name,
    dimensionsMap: { [METRIC_DIMENSION]: stack.stackName },
    statistic: STATISTICS[METRICS[name].kind],
    period: Duration.minutes(1),
    ...options,
  });
}

/** One of Lambda's metrics for each aggregator that has such a mapping, by the aggregator's construct ID. */
function lags(stack: Stack, mapping: 'Stream' | 'Topic', metricName: string): Map<string, Metric> {
  const readers = stack.node.findAll().flatMap(({ node }) => {
    const hasMapping = node.tryFindChild(mapping) instanceof EventSourceMapping;
    const reader = node.scopes.at(-1);
    return hasMapping && reader instanceof LambdaFunction ? [reader] : [];
  });
  const options = { statistic: 'Maximum', period: Duration.minutes(1) };
  return new Map(readers.map((reader) => [reader.node.scope!.node.id, reader.metric(metricName, options)]));
}

/** How far behind its Kinesis stream each aggregator is, in milliseconds. */
export const iteratorAges = (stack: Stack): Map<string, Metric> => lags(stack, 'Stream', 'IteratorAge');

/** How far behind its Kafka topic each aggregator is, in records. */
export const offsetLags = (stack: Stack): Map<string, Metric> => lags(stack, 'Topic', 'OffsetLag');
