import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { Stack } from 'aws-cdk-lib';
import { Annotations, Match, Template } from 'aws-cdk-lib/assertions';
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { AwsSolutionsChecks } from 'cdk-nag';
import { describe, expect, test } from 'vitest';
import { FeatureStore } from '../../../infra/index.js';
import { addStores, CHURN } from '../../support/every-option.js';
import { allows } from '../../support/iam.js';
import { tempFolder } from '../../support/project.js';
import { spelled, statementsIn, templateApp } from '../../support/synth.js';

const app = templateApp();
const { plain, tuned, own } = addStores(app);
const callers = new Stack(app, 'Callers');
const role = (id: string) => new Role(callers, id, { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
plain.grantLookup(role('AnyLookup'));
plain.grantLookup(role('OneLookup'), { sets: ['user_profile'], direct: true });
plain.grantIngest(role('AnyIngest'));
plain.grantIngest(role('OneIngest'), { sources: ['user_profile'] });
plain.grantDrop(role('OneDrop'), { sources: ['user_profile'] });
new Bucket(callers, 'Careless');

const [storage, compute, tunedCompute, granted] = [
  plain.storageStack,
  plain.computeStack,
  tuned.computeStack,
  callers,
].map((stack) => Template.fromStack(stack));
const resources = (template: Template, type: string) => Object.values(template.findResources(type));
const item = (action: string, key: string) => ({ action: `dynamodb:${action}`, resource: 'Table', keys: [key] });
const object = (action: string, key: string) => ({ action: `s3:${action}`, resource: `Bucket/${key}` });
const route = (path: string) => ({ action: 'execute-api:Invoke', resource: `Api/ApiDeploymentStagelive/${path}` });
const PUT_EVENTS = { action: 'kinesis:PutRecords', resource: 'Streamuserevents' };

describe('the stacks', () => {
  test('data is in one, encrypted and retained, under IDs that must never change', () => {
    const isData = ([, { Type }]) => /::(Table|Bucket|Stream)$/.test(Type);
    const data = Object.entries(storage.toJSON().Resources).filter(isData);
    expect(data.map(([id]) => id).sort()).toMatchInlineSnapshot(`
      [
        "Bucket83908E77",
        "FailureBucket1DB25638",
        "Streamuserevents7BAD9B43",
        "TableCD117FA1",
      ]
    `);
    for (const [, { DeletionPolicy, UpdateReplacePolicy, Properties }] of data) {
      expect([DeletionPolicy, UpdateReplacePolicy]).toEqual(['Retain', 'Retain']);
      expect(Properties.SSESpecification ?? Properties.BucketEncryption ?? Properties.StreamEncryption).toBeDefined();
    }
    expect(Object.entries(compute.toJSON().Resources).filter(isData)).toEqual([]);
    storage.hasResourceProperties('AWS::DynamoDB::Table', {
      TimeToLiveSpecification: { AttributeName: 'x', Enabled: true },
    });
  });

  test('the compute stack imports no stream, so that a source can be removed', () => {
    expect(JSON.stringify(compute.toJSON())).not.toMatch(/ExportsOutput\w*Stream/);
  });

  test('synthesis warns of nothing', () => {
    for (const stack of [plain.storageStack, plain.computeStack]) {
      expect(Annotations.fromStack(stack).findWarning('*', Match.anyValue())).toEqual([]);
    }
  });

  test('every route needs a signature', () => {
    const methods = resources(compute, 'AWS::ApiGateway::Method');
    expect(new Set(methods.map(({ Properties }) => Properties.AuthorizationType))).toEqual(new Set(['AWS_IAM']));
  });

  test('a shard is read in order from its start, once definitions are applied, and failures are kept', () => {
    const [{ Properties, DependsOn }] = resources(compute, 'AWS::Lambda::EventSourceMapping');
    expect(spelled(Properties)).toMatchObject({
      StartingPosition: 'TRIM_HORIZON',
      ParallelizationFactor: 1,
      BisectBatchOnFunctionError: true,
      MaximumRetryAttempts: 100,
      MaximumRecordAgeInSeconds: 23 * 3600,
      DestinationConfig: { OnFailure: { Destination: 'FailureBucket' } },
    });
    expect(DependsOn).toContain('Definitions');
  });

  test("a user's own stream can be read through fan-out", () => {
    const [{ Properties }] = resources(tunedCompute, 'AWS::Lambda::EventSourceMapping');
    const consumer = 'AggregatorusereventsFunctionConsumer';
    expect(spelled(Properties)).toMatchObject({ EventSourceArn: consumer, BatchSize: 50, MaximumRetryAttempts: 7 });
    const statements = statementsIn(tunedCompute, 'Aggregatoruserevents');
    expect(allows(statements, { action: 'kinesis:SubscribeToShard', resource: consumer })).toBe(true);
    expect(allows(statements, { action: 'kms:Decrypt', resource: 'ClicksKey' })).toBe(true);
    expect(Stack.of(tuned.stream('user_events'))).toBe(own);
  });

  test("DuckDB is for the Lambdas' platform", () => {
    tunedCompute.allResourcesProperties('AWS::Lambda::Function', { Architectures: ['arm64'] });
    tunedCompute.hasResourceProperties('AWS::Lambda::LayerVersion', { Description: 'DuckDB for linux-arm64' });
  });

  test('cdk-nag finds nothing in the stores, though it does beside them', () => {
    const { violations } = new AwsSolutionsChecks(app).validateScope(app);
    const found = violations.flatMap(({ ruleName, violatingResources }) =>
      violatingResources.map(({ constructPath }) => `${constructPath} ${ruleName}`),
    );
    expect(found.filter((line) => /^(Plain|Tuned)\//.test(line))).toEqual([]);
    expect(found).toContain('Callers/Careless/Resource AwsSolutions-S10');
  });
});

describe('roles', () => {
  test('each Lambda has its own', () => {
    const roles = resources(compute, 'AWS::Lambda::Function').map(({ Properties }) => spelled(Properties.Role));
    expect(new Set(roles).size).toBe(roles.length);
  });

  test.each([
    ['Lookup', item('BatchGetItem', 'state/user_profile/1/u'), true],
    ['Lookup', item('PutItem', 'state/user_profile/1/u'), false],
    ['Lookup', item('BatchGetItem', 'row/orders/1'), false],
    ['Lookup', object('GetObject', 'history/hw_source=user_events/a'), false],
    ['Aggregatoruserevents', object('PutObject', 'history/hw_source=user_events/a'), true],
    ['Aggregatoruserevents', object('PutObject', 'history/hw_source=user_profile/a'), false],
    ['Aggregatoruserevents', object('DeleteObject', 'history/hw_source=user_events/a'), false],
    ['Aggregatoruserevents', item('PutItem', 'log/user_profile/direct'), false],
    ['Aggregatoruserevents', item('BatchWriteItem', 'registry/definitions/a'), false],
    ['Writer', item('PutItem', 'registry/state'), false],
    ['Writer', object('PutObject', 'registry/definitions/a.json'), false],
    ['Writer', object('PutObject', 'uploads/user_profile/a.parquet'), true],
    ['Writer', object('GetObject', 'uploads/user_profile/a.parquet'), true],
    ['Writer', object('DeleteObject', 'uploads/user_profile/a.parquet'), true],
    ['Writer', object('DeleteObject', 'history/hw_source=user_events/a'), false],
    ['Apply', item('PutItem', 'registry/state'), true],
  ])('%s, %j: %s', (id, call, allowed) => {
    expect(allows(statementsIn(compute, `${id}Role`), call)).toBe(allowed);
  });
});

describe('grants', () => {
  test.each([
    ['AnyLookup', route('POST/v1/features/churn'), true],
    ['AnyLookup', route('GET/v1/catalog'), true],
    ['AnyLookup', route('POST/v1/sources/user_events/events'), false],
    ['AnyLookup', item('BatchGetItem', 'state/user_profile/1/u'), false],
    ['OneLookup', route('GET/v1/features/user_profile'), true],
    ['OneLookup', route('POST/v1/features/churn'), false],
    ['OneLookup', route('POST/v1/features/user_profile,churn'), false],
    ['OneLookup', item('BatchGetItem', 'state/user_profile/1/u'), true],
    ['OneLookup', item('BatchGetItem', 'registry/state'), true],
    ['OneLookup', item('BatchGetItem', 'state/user_activity/1/u'), false],
    ['AnyIngest', PUT_EVENTS, true],
    ['AnyIngest', route('POST/v1/features/churn'), false],
    ['OneIngest', route('POST/v1/tables/user_profile/rows'), true],
    ['OneIngest', route('POST/v1/sources/user_events/events'), false],
    ['OneIngest', route('POST/v1/sources/user_profile/uploads'), true],
    ['OneIngest', route('POST/v1/sources/user_events/uploads'), false],
    ['OneIngest', object('PutObject', 'uploads/user_events/a.parquet'), false],
    ['OneIngest', PUT_EVENTS, false],
    ['OneDrop', object('PutObject', 'drops/user_profile/part-0.parquet'), true],
    ['OneDrop', { action: 's3:GetBucketLocation', resource: 'Bucket' }, true],
    ['OneDrop', { action: 's3:ListBucketMultipartUploads', resource: 'Bucket' }, true],
    ['OneDrop', object('ListMultipartUploadParts', 'drops/user_profile/part-0.parquet'), true],
    ['OneDrop', object('PutObject', 'drops/user_events/part-0.parquet'), false],
  ])('%s, %j: %s', (id, call, allowed) => {
    expect(allows(statementsIn(granted, id), call)).toBe(allowed);
  });
});

test("a store inside a user's stack can grant to that stack, and keeps alike names apart", () => {
  const features = path.join(tempFolder(), 'features.ts');
  const source = "(name) => eventSource({ name, schema: { ts: 'timestamp' }, timestamp: 'ts' })";
  writeFileSync(features, `import { eventSource } from 'headwater'; export const all = ['a.b', 'a_b'].map(${source});`);
  const stack = new Stack(templateApp(), 'Shop');
  const store = new FeatureStore(stack, 'Features', { features });
  store.grantIngest(new Role(stack, 'Till', { assumedBy: new ServicePrincipal('lambda.amazonaws.com') }));
  Template.fromStack(store.computeStack).resourceCountIs('AWS::Lambda::EventSourceMapping', 2);
  expect(stack.dependencies.map(({ stackName }) => stackName).sort()).toEqual(['Features', 'Features-Storage']);
});

test('a mistake fails at synthesis, with its remedy', () => {
  const nobody = Role.fromRoleName(callers, 'Nobody', 'nobody');
  expect(() => plain.grantLookup(nobody, { sets: ['chrun'] })).toThrow('Did you mean "churn"?');
  expect(() => plain.grantLookup(nobody, { sets: [] })).toThrow('sets is empty');
  expect(() => plain.grantIngest(nobody, { sources: ['user_event'] })).toThrow('Did you mean "user_events"?');
  expect(() => plain.stream('user_profile')).toThrow('has no Kinesis stream');
  const shared = { stream: tuned.stream('user_events') };
  const sources = { user_events: shared, user_profile: shared };
  expect(() => new FeatureStore(templateApp(), 'Store', { features: CHURN, sources })).toThrow('the same stream');
  const props = { features: CHURN, sources: { user_event: {} } };
  expect(() => new FeatureStore(templateApp(), 'Store', props)).toThrow('Did you mean "user_events"?');
});

test("synthesis shows the warnings of the feature file's functions", () => {
  const features = path.join(tempFolder(), 'features.ts');
  writeFileSync(
    features,
    `import { eventSource } from 'headwater';
    export const s = eventSource({ name: 's', schema: { x: 'float', ts: 'timestamp' }, timestamp: 'ts',
      computed: { twice: { type: 'float', value: (e) => e.x * 2 } } });`,
  );
  const { computeStack } = new FeatureStore(templateApp(), 'Features', { features });
  Annotations.fromStack(computeStack).hasWarning('*', Match.stringLikeRegexp('"x".*may be null'));
});
