import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { CloudFormationClient, DeleteStackCommand } from '@aws-sdk/client-cloudformation';
import { expect, onTestFinished, test } from 'vitest';
import { deploy } from '../../scripts/emulator/deploy.mjs';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { createClient } from '../../src/apps/client/index.js';
import { emulator, eventually, freshKey } from '../support/emulator/deployment.js';
import { deniedCalls } from '../support/emulator/recorded-calls.js';
import { caughtUp } from '../support/emulator/streams.js';
import { tempFolder } from '../support/project.js';

const featureFile = (features: string, more = '') => `import * as hw from 'headwater';
  const schema = { user: 'string', amount: 'float', ts: 'timestamp' };
  const source = hw.eventSource({ name: 'pays', schema, timestamp: 'ts' });
  const window = hw.rolling('90d');
  export const spend = hw.featureView({ name: 'spend', source, keys: ['user'], features: { ${features} } });
  ${more}`;

test('a second deploy fills a new feature from history and drops a source, and a delete keeps the data', async () => {
  const stack = freshKey('Redeploy');
  const features = path.join(tempFolder(), 'features.ts');
  const deployFile = (text: string) => {
    writeFileSync(features, text);
    return deploy(emulator, { app: 'dist/infra/app.js', context: { stack, features } });
  };
  const remove = (StackName: string) => new CloudFormationClient().send(new DeleteStackCommand({ StackName }));
  onTestFinished(async () => void (await remove(stack)));

  const old = `export const old = hw.eventSource({ name: 'old', schema, timestamp: 'ts' });`;
  await deployFile(featureFile('n: hw.count({ window })', old));
  const client = createClient({ stack });
  expect(await client.get('spend', { user: 'a' }), 'serving when the first deploy returns').toMatchObject({ n: 0 });
  await client.send(
    'pays',
    [30, 60, 120].map((days) => ({ user: 'a', amount: days, ts: Date.now() - days * 86_400_000 })),
  );
  await caughtUp(await openStack(stack), 'pays');

  await deployFile(featureFile(`n: hw.count({ window }), total: hw.sum('amount', { window })`));
  expect(await createClient({ stack, direct: true }).get('spend', { user: 'a' })).toEqual({
    user: 'a',
    n: 2,
    total: 90,
  });
  const { streams, table } = await openStack(stack);
  expect([...streams.keys()]).toEqual(['pays']);
  expect(await deniedCalls()).toEqual([]);

  for (const name of [stack, `${stack}-Storage`]) {
    await remove(name);
    await eventually(() => expect(openStack(name)).rejects.toThrow('There is no stack'));
  }
  expect(await createClient({ table, direct: true }).get('spend', { user: 'a' })).toMatchObject({ total: 90 });
});
