import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { App } from 'aws-cdk-lib';
import { afterAll, onTestFinished, TestRunner } from 'vitest';

/** An app for looking at templates: it bundles no code. Its folder lasts as long as the test or file that made it. */
export function templateApp(context = {}): App {
  const outdir = mkdtempSync(path.join(tmpdir(), 'headwater-synth-'));
  (TestRunner.getCurrentTest() ? onTestFinished : afterAll)(() => rmSync(outdir, { recursive: true, force: true }));
  return new App({ outdir, stackTraces: false, context: { 'aws:cdk:bundling-stacks': [], ...context } });
}

/** Spells a template's value as text, with each reference as the name that it refers to. */
export function spelled(value) {
  if (Array.isArray(value)) return value.map(spelled);
  if (typeof value !== 'object' || value === null) return value;
  if (value['Fn::Join']) return spelled(value['Fn::Join'][1]).join(value['Fn::Join'][0]);
  const name = value.Ref ?? value['Fn::GetAtt']?.[0] ?? value['Fn::ImportValue'];
  if (name) return name.replace(/^.*(AWS::|ExportsOutput(Ref|FnGetAtt))/, '').replace(/[0-9A-F]{8}.*/, '');
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, spelled(each)]));
}

/** The statements of the role whose logical ID starts with `role`. */
export function statementsIn(template, role: string) {
  return Object.entries(template.findResources('AWS::IAM::Policy'))
    .filter(([id]) => id.startsWith(role))
    .flatMap(([, policy]) => spelled(policy.Properties.PolicyDocument.Statement));
}
