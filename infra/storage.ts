/** Everything that holds data. Construct IDs here must never change: that would replace the resource. */
import { Duration, type RemovalPolicy, type Stack } from 'aws-cdk-lib';
import { AttributeType, BillingMode, type ITable, Table, TableEncryption } from 'aws-cdk-lib/aws-dynamodb';
import { type IStream, Stream, StreamEncryption, StreamMode } from 'aws-cdk-lib/aws-kinesis';
import { BlockPublicAccess, Bucket, BucketEncryption, type IBucket, type LifecycleRule } from 'aws-cdk-lib/aws-s3';
import { ATTRIBUTES } from '../src/adapters/aws/deployment.js';
import { UPLOAD_DAYS, UPLOADS_PREFIX } from '../src/pipeline/ingest/uploads.js';
import { WORK_PREFIX } from '../src/pipeline/training/dataset/manifest.js';
import { acknowledge } from './acknowledge.js';

export class Storage {
  readonly table: ITable;
  readonly bucket: IBucket;
  /** Where Lambda puts the batches that ran out of retries. It chooses the keys, so they get a bucket of their own. */
  readonly failureBucket: IBucket;

  constructor(
    readonly stack: Stack,
    private readonly removalPolicy: RemovalPolicy,
  ) {
    this.table = new Table(stack, 'Table', {
      partitionKey: { name: ATTRIBUTES.key, type: AttributeType.STRING },
      timeToLiveAttribute: ATTRIBUTES.expiry,
      billingMode: BillingMode.PAY_PER_REQUEST,
      encryption: TableEncryption.AWS_MANAGED,
      removalPolicy,
    });
    acknowledge(this.table, {
      DDB3: 'History in S3 is the record, and "headwater rebuild" restores the table from it.',
    });
    this.bucket = this.#addBucket(
      'Bucket',
      { prefix: WORK_PREFIX, expiration: Duration.days(7) },
      { prefix: UPLOADS_PREFIX, expiration: Duration.days(UPLOAD_DAYS) },
    );
    this.failureBucket = this.#addBucket('FailureBucket');
  }

  /** On demand, unless `shards` is given. */
  addStream(source: string, retention: Duration, shards?: number): IStream {
    return new Stream(this.stack, `Stream-${source}`, {
      streamMode: shards === undefined ? StreamMode.ON_DEMAND : StreamMode.PROVISIONED,
      shardCount: shards,
      retentionPeriod: retention,
      encryption: StreamEncryption.MANAGED,
      removalPolicy: this.removalPolicy,
    });
  }

  #addBucket(id: string, ...rules: LifecycleRule[]): IBucket {
    const bucket = new Bucket(this.stack, id, {
      encryption: BucketEncryption.S3_MANAGED,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      enforceSSL: true,
      lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(1) }, ...rules],
      removalPolicy: this.removalPolicy,
    });
    acknowledge(bucket, { S1: 'Access logs would add a line for every commit. CloudTrail data events can audit it.' });
    return bucket;
  }
}
