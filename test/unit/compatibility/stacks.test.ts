/**
 * Each file in stacks/ has the resources that one release deployed. CloudFormation replaces one whose ID changes.
 * To add this release's: `SAVE_STORE=0.2.0 npx vitest run test/unit/compatibility`.
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { Template } from 'aws-cdk-lib/assertions';
import { expect, test } from 'vitest';
import { addStores } from '../../support/every-option.js';
import { templateApp } from '../../support/synth.js';

const FOLDER = path.join(import.meta.dirname, 'stacks');

/** By stack, the ID of each resource and output. An API's deployment is named by its contents, to be replaced. */
function deployed() {
  const { plain, tuned } = addStores(templateApp());
  const stacks = [plain, tuned].flatMap(({ storageStack, computeStack }) => [storageStack, computeStack]);
  return Object.fromEntries(
    stacks.map((stack) => {
      const { Resources, Outputs } = Template.fromStack(stack).toJSON();
      const kept = Object.keys(Resources).filter((id) => Resources[id].Type !== 'AWS::ApiGateway::Deployment');
      return [stack.stackName, [...kept, ...Object.keys(Outputs)].sort()];
    }),
  );
}

test.runIf(process.env.SAVE_STORE)('this release saves its stacks', () => {
  writeFileSync(path.join(FOLDER, `${process.env.SAVE_STORE}.json`), `${JSON.stringify(deployed(), null, 2)}\n`);
});

test.each(readdirSync(FOLDER))('the stacks of %s update in place', (name) => {
  const now = deployed();
  for (const [stack, ids] of Object.entries(JSON.parse(readFileSync(path.join(FOLDER, name), 'utf8')))) {
    expect(ids.filter((id) => !now[stack].includes(id))).toEqual([]);
  }
});
