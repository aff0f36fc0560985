/** The files that let `cdk deploy` deploy a feature file. */

const APP_FILE = 'cdk-app.mjs';

export const CDK_NEXT_STEPS = [
  'npm install --save-dev aws-cdk aws-cdk-lib constructs',
  'npx cdk bootstrap',
  'npx cdk deploy --all',
];

/** Contents by file name. `featureFile` is relative to the folder that they go in. */
export function cdkScaffold(featureFile: string): Record<string, string> {
  const app = `import { App } from 'aws-cdk-lib';
import { FeatureStore } from 'headwater/cdk';

// Deploy with "npx cdk deploy --all", then add "--stack Features" to any headwater command.
new FeatureStore(new App(), 'Features', { features: ${JSON.stringify(featureFile)} });
`;
  return { 'cdk.json': `${JSON.stringify({ app: `node ${APP_FILE}` }, null, 2)}\n`, [APP_FILE]: app };
}
