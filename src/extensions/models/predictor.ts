/** A logged ONNX model, ready to turn its input columns into predictions. */
import { HeadwaterError } from '../../kernel/errors.js';
import type { Column, ScalarType, Value } from '../../kernel/values.js';
import type { ObjectStore } from '../../storage/ports.js';
import { openSession, type Session } from './onnx/runtime.js';
import type { BoundTensor, DeclaredTensor } from './onnx/signature.js';
import { tensorOf, valuesOf } from './onnx/tensors.js';
import { type ModelVersion, onnxKey, referenceOf } from './versions.js';

export interface Predictor {
  readonly outputs: readonly string[];
  /** Takes one array for each of the model's inputs, and gives one for each output, with its type. */
  run(columns: readonly (readonly Value[])[], placeOf: (row: number) => string): Promise<Output[]>;
  release(): Promise<void>;
}

export interface Output extends Column {
  readonly values: readonly Value[];
}

/** The first output is the prediction, whatever the exporter called it. */
export function outputNames({ outputs }: Session): string[] {
  const names = outputs.map(({ name }, index) => (index === 0 ? 'prediction' : name));
  return names.map((name, index) => (names.indexOf(name) === index ? name : `${name}_${index}`));
}

function outputOf(name: string, { type }: DeclaredTensor, values: Value[]): Output {
  const scalar: ScalarType = type === 'string' || type === 'bool' ? type : type.includes('int') ? 'int' : 'float';
  return { name, type: Array.isArray(values[0]) ? `${scalar}[]` : scalar, values };
}

export function onnxOf(model: ModelVersion): NonNullable<ModelVersion['onnx']> {
  if (model.onnx) return model.onnx;
  const remedy = `Log one with "headwater models log ${model.name} --training-set ${model.trainingSet} --onnx FILE", or score it from Python.`;
  throw new HeadwaterError('invalid_input', `${referenceOf(model)} has no ONNX file to run. ${remedy}`);
}

export async function openPredictor(objects: ObjectStore, model: ModelVersion): Promise<Predictor> {
  const { sha256, inputs, outputs } = onnxOf(model);
  const bytes = await objects.get(onnxKey(model.name, sha256));
  if (!bytes) throw new HeadwaterError('corrupt_data', `The store has lost the ONNX file of ${referenceOf(model)}.`);
  const session = await openSession(bytes, referenceOf(model));
  const positions = new Map(model.inputs.map(({ name }, index) => [name, index]));
  return {
    outputs,
    async run(columns, placeOf) {
      const rows = columns[0]!.length;
      const step = inputs.some(({ isSingleRow }) => isSingleRow) ? 1 : rows;
      const batches: Value[][][] = [];
      for (let start = 0; start < rows; start += step) {
        const feed = (tensor: BoundTensor) => {
          const own = tensor.columns.map((name) => columns[positions.get(name)!]!.slice(start, start + step));
          return [tensor.name, tensorOf(tensor, own, (row) => placeOf(start + row))] as const;
        };
        const results = await session.run(inputs.map(feed));
        batches.push(results.map((result, index) => valuesOf(outputs[index]!, result, step)));
      }
      return outputs.map((name, index) =>
        outputOf(
          name,
          session.outputs[index]!,
          batches.flatMap((batch) => batch[index]!),
        ),
      );
    },
    release: () => session.release(),
  };
}
