import { Stack } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { expect, test } from 'vitest';
import { FeatureStore } from '../../../infra/index.js';
import { CHURN } from '../../support/every-option.js';
import { allows } from '../../support/iam.js';
import { spelled, statementsIn, templateApp } from '../../support/synth.js';

const app = templateApp();
const plain = new FeatureStore(app, 'Plain', { features: CHURN });
const store = new FeatureStore(app, 'Store', { features: CHURN, predict: true });
const callers = new Stack(app, 'Callers');
const role = (id: string) => new Role(callers, id, { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
store.grantPredict(role('Shop'), { models: ['churn'] });
store.grantModels(role('Scientist'));
const [without, compute, granted] = [plain.computeStack, store.computeStack, callers].map((stack) =>
  Template.fromStack(stack),
);

const route = (path: string) => ({ action: 'execute-api:Invoke', resource: `Api/ApiDeploymentStagelive/${path}` });
const object = (action: string, key: string) => ({ action: `s3:${action}`, resource: `Bucket/${key}` });

test('the runtime is deployed only when asked for, and never to the lookup Lambda', () => {
  const withRuntime = (template: Template) =>
    Object.entries(template.findResources('AWS::Lambda::Function'))
      .filter(([, { Properties }]) => spelled(Properties.Layers ?? []).includes('OnnxRuntime'))
      .map(([id]) => id.replace(/Function.*/, ''));
  expect(withRuntime(without)).toEqual([]);
  expect(withRuntime(compute).sort()).toEqual(['Models', 'Predict']);
});

test.each([
  ['PredictRole', object('GetObject', 'models/churn/versions/1.json'), true],
  ['PredictRole', object('PutObject', 'models/churn/aliases/production.json'), false],
  ['PredictRole', object('GetObject', 'training-sets/a/labels.parquet'), false],
  ['ModelsRole', object('DeleteObject', 'models/churn/aliases/production.json'), true],
  ['ModelsRole', object('DeleteObject', 'models/churn/versions/1.json'), false],
  ['ModelsRole', object('PutObject', 'registry/definitions/a.json'), false],
])('%s, %j: %s', (id, call, allowed) => {
  expect(allows(statementsIn(compute, id), call)).toBe(allowed);
});

test.each([
  ['Shop', 'POST/v1/models/churn/predict', true],
  ['Shop', 'POST/v1/models/churn%403/inputs', true],
  ['Shop', 'POST/v1/models/churn2/predict', false],
  ['Shop', 'PUT/v1/models/churn/aliases/production', false],
  ['Scientist', 'PUT/v1/models/churn/aliases/production', true],
  ['Scientist', 'POST/v1/models/churn/inputs', false],
])('%s, %s: %s', (id, path, allowed) => {
  expect(allows(statementsIn(granted, id), route(path))).toBe(allowed);
});
