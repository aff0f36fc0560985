/** A model version as plain data, for the command line and the API. */
import type { Store } from '../../storage/store.js';
import { bindingOf, changesUnder, nameInSet, planUnder, setIn, suppliedColumns } from './binding.js';
import { type AliasedVersion, listVersions, type ModelVersion, readAliases, withAliases } from './versions.js';

async function describe(store: Store, model: AliasedVersion) {
  const binding = await bindingOf(store, model);
  const current = (await store.registry.current()).serving?.loaded ?? binding.trained;
  const changed = changesUnder(binding, current);
  const plan = planUnder(binding, binding.trained);
  const inputs = model.inputs.map((input) => {
    const trace = binding.used.get(nameInSet(plan, input));
    const source = trace?.owner ? `${trace.owner}:${trace.name}` : undefined;
    return { ...input, feature: source, definition: source && trace?.definition };
  });
  const { name, version, aliases, description, uri, trainingSet, set, definitions, label, timestamp, onnx } = model;
  return {
    name,
    version,
    aliases,
    createdAt: new Date(model.createdAt).toISOString(),
    description,
    uri,
    trainingSet,
    set,
    definitions,
    label,
    timestamp,
    keys: plan.keys,
    /** The set's other keys, which only features that the model does not use need. */
    unusedKeys: (setIn(current, set) ?? plan).keys.filter((key) => !plan.keys.some(({ name }) => name === key.name)),
    supplied: suppliedColumns(model, plan),
    inputs,
    onnx: onnx && { sha256: onnx.sha256, bytes: onnx.bytes, outputs: onnx.outputs },
    changed,
  };
}

export type ModelDescription = Awaited<ReturnType<typeof describe>>;

export async function describeVersion(store: Store, model: ModelVersion): Promise<ModelDescription> {
  return describe(store, withAliases(model, await readAliases(store.objects, model.name)));
}

/** Every version of one model or of all, in brief. */
export async function describeVersions(store: Store, only?: string) {
  const versions = [];
  for (const model of await listVersions(store.objects, only)) {
    const { name, version, aliases, createdAt, description, trainingSet, set, onnx, changed } = await describe(
      store,
      model,
    );
    const features = changed.map(({ feature }) => feature);
    versions.push({
      name,
      version,
      aliases,
      createdAt,
      description,
      trainingSet,
      set,
      onnx: !!onnx,
      changed: features,
    });
  }
  return versions;
}
