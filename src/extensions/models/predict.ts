/** The online path: looks a model's inputs up, and runs it. */

import { HeadwaterError, messageOf, show } from '../../kernel/errors.js';
import type { SetPlan } from '../../kernel/plan.js';
import { coerceColumn } from '../../kernel/record.js';
import { type Column, getOwn, setOwn, toJson, type Value } from '../../kernel/values.js';
import { type LookupOptions, lookup } from '../../pipeline/lookup/lookup.js';
import { observed, type Sampling } from '../../pipeline/lookup/observe.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { Store } from '../../storage/store.js';
import { type Binding, bindingOf, nameInSet, planUnder, suppliedColumns } from './binding.js';
import { onnxOf, openPredictor, type Predictor } from './predictor.js';
import { findVersion, type ModelVersion, referenceOf } from './versions.js';

/** Each holds its model in the runtime's memory. */
const LOADED_MODELS = 8;

export interface ModelAnswer {
  readonly model: string;
  readonly version: number;
  readonly at: string;
  readonly rows: Record<string, unknown>[];
  /** Those that were added to each row. */
  readonly columns: readonly Column[];
}

/** A version, with what serving it has worked out so far. */
interface Served {
  readonly binding: Binding;
  readonly plans: WeakMap<Definitions, SetPlan>;
  predictor?: Promise<Predictor>;
  /** The predictions under way. */
  users: number;
}

function suppliedValue(model: ModelVersion, row: Record<string, unknown>, index: number, column: Column): Value {
  const field = getOwn(row, column.name);
  try {
    if (field !== undefined) return coerceColumn(field, column);
  } catch (error) {
    throw new HeadwaterError('invalid_input', `Row ${index}: ${messageOf(error)}`);
  }
  const need = `${referenceOf(model)} was trained with ${show(column.name)}, which the store does not hold.`;
  throw new HeadwaterError('invalid_input', `Row ${index}: ${need} Supply it, or null.`);
}

export class ModelServer {
  /** By `name@version`, least recently used first. */
  readonly #served = new Map<string, Served>();
  readonly #resolved = new Map<string, { model: ModelVersion; at: number }>();

  constructor(
    private readonly store: Store,
    private readonly options: LookupOptions = {},
    private readonly sampling?: Sampling,
  ) {}

  /** An alias is trusted for as long as the registry is: not at all on the embedded store. */
  async #resolve(reference: string): Promise<ModelVersion> {
    const { clock, objects, registry } = this.store;
    const [known, at] = [this.#resolved.get(reference), clock.now()];
    if (known && at >= known.at && at - known.at < registry.maxAgeMs) return known.model;
    const model = await findVersion(objects, reference);
    this.#resolved.set(reference, { model, at });
    return model;
  }

  async #serve(reference: string): Promise<Served> {
    const model = await this.#resolve(reference);
    const key = referenceOf(model);
    const binding = this.#served.get(key)?.binding ?? (await bindingOf(this.store, model));
    const served = this.#served.get(key) ?? { binding, plans: new WeakMap(), users: 0 };
    this.#served.delete(key);
    this.#served.set(key, served);
    return served;
  }

  async #unloadIdle(): Promise<void> {
    for (const served of [...this.#served.values()].filter(({ predictor }) => predictor).slice(0, -LOADED_MODELS)) {
      if (served.users > 0) continue;
      const { predictor } = served;
      served.predictor = undefined;
      await (await predictor)?.release();
    }
  }

  /** The check of the definitions and the lookup share one release, so that no change can come between them. */
  async #lookUp({ binding, plans }: Served, rows: readonly unknown[]) {
    const { model } = binding;
    const plan = (definitions: Definitions): SetPlan => {
      if (!plans.has(definitions)) plans.set(definitions, planUnder(binding, definitions));
      return plans.get(definitions)!;
    };
    const find = () => lookup(this.store, model.set, rows, { ...this.options, plan });
    const { at, set, asked, values } = await observed(this.store, find, this.sampling)(model.set, rows);
    const byName = new Map<string, Value[]>([
      ...set.request.map(({ name }, index) => [name, asked.map(({ request }) => request[index]!)] as const),
      ...set.outputs.map(({ name }, index) => [name, values.map((row) => row[index]!)] as const),
      ...suppliedColumns(model, set).map(
        (column) => [column.name, asked.map(({ row }, index) => suppliedValue(model, row, index, column))] as const,
      ),
    ] as [string, Value[]][]);
    const answer = (added: readonly (Column & { values: readonly Value[] })[]): ModelAnswer => ({
      model: model.name,
      version: model.version,
      at: new Date(at).toISOString(),
      rows: asked.map(({ row }, index) => {
        const answered = { ...row };
        for (const { name, type, values } of added) setOwn(answered, name, toJson(values[index]!, type));
        return answered;
      }),
      columns: added.map(({ name, type }) => ({ name, type })),
    });
    return { inputs: model.inputs.map((input) => ({ ...input, values: byName.get(nameInSet(set, input))! })), answer };
  }

  /** Each of the caller's rows with the model's inputs, for a model that runs elsewhere. */
  async inputs(reference: string, rows: readonly unknown[]): Promise<ModelAnswer> {
    const { inputs, answer } = await this.#lookUp(await this.#serve(reference), rows);
    return answer(inputs);
  }

  /** Each of the caller's rows with the model's outputs. */
  async predict(reference: string, rows: readonly unknown[]): Promise<ModelAnswer> {
    const served = await this.#serve(reference);
    onnxOf(served.binding.model);
    const { inputs, answer } = await this.#lookUp(served, rows);
    served.users++;
    try {
      served.predictor ??= openPredictor(this.store.objects, served.binding.model).catch((error: unknown) => {
        served.predictor = undefined;
        throw error;
      });
      const columns = inputs.map(({ values }) => values);
      return answer(await (await served.predictor).run(columns, (row) => `Row ${row}`));
    } finally {
      served.users--;
      await this.#unloadIdle();
    }
  }
}
