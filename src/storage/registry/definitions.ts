/** One version of a feature file, as the registry stores it and as processes use it. */
import { createRequire, isBuiltin } from 'node:module';
import { compileFunction } from 'node:vm';
import { buildCatalog } from '../../definitions/catalog/catalog.js';
import * as headwater from '../../index.js';
import { checkFormat } from '../../kernel/errors.js';
import { type Fingerprints, indexIn, type Layout } from '../../kernel/layout.js';
import type { Catalog, ViewPlan } from '../../kernel/plan.js';
import { layoutOf } from '../../kernel/sources/index.js';
import { getOwn } from '../../kernel/values.js';
import { digest } from '../support/digest.js';

export const SCRIPT_NAME = 'headwater-definitions.js';

export interface Bundle {
  readonly format: 1;
  /** A CommonJS script that requires only `headwater` and Node's own modules. */
  readonly code: string;
  /** By source. */
  readonly computed: Readonly<Record<string, Fingerprints>>;
}

export interface Definitions {
  /** Names this version: a hash of the bundle. */
  readonly id: string;
  readonly bundle: Bundle;
  readonly catalog: Catalog;
  /** By source. */
  readonly layouts: ReadonlyMap<string, Layout>;
}

export function evaluate(code: string): Catalog {
  const module = { exports: {} };
  const require = (name: string): unknown => {
    if (name === 'headwater') return headwater;
    if (isBuiltin(name)) return createRequire(process.execPath)(name);
    throw new Error(`${name} could not be bundled. Import it by a fixed name.`);
  };
  compileFunction(code, ['module', 'exports', 'require'], { filename: SCRIPT_NAME })(module, module.exports, require);
  return buildCatalog(module.exports);
}

export function loadDefinitions(bundle: Bundle): Definitions {
  checkFormat('The stored feature file', bundle.format, 1);
  const catalog = evaluate(bundle.code);
  const layouts = new Map(
    [...catalog.sources].map(([name, source]) => [name, layoutOf(source, getOwn(bundle.computed, name) ?? {})]),
  );
  return { id: digest(bundle), bundle, catalog, layouts };
}

/** Covers all that shapes a view's online state, and nothing else: not descriptions, nor `derived`. */
export function viewFingerprint({ layouts }: Definitions, view: ViewPlan): string {
  const layout = layouts.get(view.source.name)!;
  const column = (name: string) => {
    const { type, fingerprint } = layout[indexIn(layout, name)]!;
    return [name, type, fingerprint ?? null];
  };
  const inputs = view.inputs.map((input) => [
    input.column && column(input.column.stored),
    input.where.map((condition) => [column(condition.column), condition]),
  ]);
  const features = view.features
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .map(({ aggregation, parameter, input, edges }) => [aggregation.name, parameter, input, edges]);
  const keys = view.keys.map(({ stored }) => column(stored));
  return digest([view.source.name, view.feed, keys, inputs, features, view.ttlMs, view.publish]);
}
