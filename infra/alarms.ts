import { Duration, type Stack } from 'aws-cdk-lib';
import { Alarm, ComparisonOperator, type Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import type { MetricName } from '../src/storage/metrics.js';
import { iteratorAges, offsetLags, storeMetric } from './metrics.js';

export interface AlarmSettings {
  readonly maintenance: IFunction;
  readonly auditor: IFunction;
  readonly auditEvery: Duration;
  readonly freshnessLimit: Duration;
  readonly offsetLagLimit: number;
  readonly topic?: ITopic;
}

const ITERATOR_AGE_LIMIT = Duration.minutes(1);
/** A job that fails is tried again five minutes later. A period that short would clear the alarm between tries. */
const MAINTENANCE_PERIOD = Duration.minutes(15);

/** A quiet store raises none of them. */
export function addAlarms(stack: Stack, settings: AlarmSettings): Alarm[] {
  const { maintenance, auditor, auditEvery, freshnessLimit, offsetLagLimit, topic } = settings;
  const scope = new Construct(stack, 'Alarms');
  const above = (id: string, metric: Metric, threshold: number, alarmDescription: string, isSustained = false) =>
    new Alarm(scope, id, {
      metric,
      threshold,
      alarmDescription,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: isSustained ? 5 : 1,
      datapointsToAlarm: isSustained ? 3 : 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    });
  const any = (name: MetricName, period: Duration, description: string) =>
    above(name, storeMetric(stack, name, { period }), 0, description);
  const run = (command: string) => `Run "headwater ${command} --stack ${stack.stackName}".`;
  const stale = `Records take over ${freshnessLimit.toHumanString()} to become visible (p99).`;

  const alarms = [
    above('Freshness', storeMetric(stack, 'Freshness'), freshnessLimit.toMilliseconds(), stale, true),
    ...[...iteratorAges(stack)].map(([id, metric]) =>
      above(`IteratorAge-${id}`, metric, ITERATOR_AGE_LIMIT.toMilliseconds(), `${id} is over a minute behind.`, true),
    ),
    ...[...offsetLags(stack)].map(([id, metric]) =>
      above(`OffsetLag-${id}`, metric, offsetLagLimit, `${id} is over ${offsetLagLimit} records behind.`, true),
    ),
    any('WriteFailures', Duration.minutes(5), "Batches are failing. The functions' logs have the cause."),
    any('RecordsRejected', Duration.minutes(5), `Records were set aside. ${run('rejects')}`),
    any('MissingFeatures', auditEvery, `Features are served as null far more than they should be. ${run('stats')}`),
    any('DriftedFeatures', auditEvery, `Served values have drifted from their training set. ${run('stats')}`),
    any('AuditMismatches', auditEvery, `Lookups returned what history does not account for. ${run('audit')}`),
    above(
      'AuditFailures',
      auditor.metricErrors({ period: auditEvery }),
      0,
      `The audit did not finish. ${run('audit')}`,
    ),
    above(
      'SweepFailures',
      maintenance.metricErrors({ period: MAINTENANCE_PERIOD }),
      0,
      "A scheduled job, a dropped file or unfinished work failed. The Sweeper function's log has the cause.",
    ),
  ];
  for (const alarm of topic ? alarms : []) {
    alarm.addAlarmAction(new SnsAction(topic!));
    alarm.addOkAction(new SnsAction(topic!));
  }
  return alarms;
}
