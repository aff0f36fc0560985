/** Runs ONNX models. The runtime is large, so it is an optional peer that loads on first use. */
import { createRequire } from 'node:module';
import path from 'node:path';
import { HeadwaterError, messageOf } from '../../../kernel/errors.js';
import type { DeclaredTensor } from './signature.js';
import type { TensorData } from './tensors.js';
import { exposeProbabilities } from './zip-map.js';

export const ONNX_RUNTIME = 'onnxruntime-web';

/** The little of it that is used, so that Headwater compiles without it. */
interface Runtime {
  readonly env: { logLevel: string; wasm: { numThreads: number } };
  readonly Tensor: new (type: string, data: TensorData['data'], dims: readonly number[]) => TensorData;
  readonly InferenceSession: { create(model: Uint8Array, options: object): Promise<RuntimeSession> };
}

interface ValueMetadata {
  readonly name: string;
  readonly isTensor: boolean;
  readonly type?: string;
  readonly shape?: readonly (number | string)[];
}

interface RuntimeSession {
  readonly inputMetadata: readonly ValueMetadata[];
  readonly outputMetadata: readonly ValueMetadata[];
  run(feeds: Record<string, TensorData>, outputs: readonly string[]): Promise<Record<string, TensorData>>;
  release(): Promise<void>;
}

export interface Session {
  readonly inputs: readonly DeclaredTensor[];
  /** Those that are tensors. */
  readonly outputs: readonly DeclaredTensor[];
  /** Takes tensors by name, and gives one for each of `outputs`. */
  run(feeds: readonly (readonly [string, TensorData])[]): Promise<TensorData[]>;
  release(): Promise<void>;
}

/** Looks beside Headwater, and then in the user's project. Unlike `import`, this also finds a Lambda layer. */
export function findRuntime(from = [import.meta.url, path.resolve('package.json')]): string {
  for (const place of from) {
    try {
      return createRequire(place).resolve(ONNX_RUNTIME);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  const remedy = `Run "npm install ${ONNX_RUNTIME}", and on AWS deploy the FeatureStore with predict: true.`;
  throw new HeadwaterError('not_found', `ONNX models need ${ONNX_RUNTIME}, which is not installed. ${remedy}`);
}

function loadRuntime(): Runtime {
  const file = findRuntime();
  const runtime = createRequire(file)(file) as Runtime;
  // Worker threads would keep a command from ending, and a Lambda has one core.
  runtime.env.wasm.numThreads = 1;
  runtime.env.logLevel = 'fatal';
  return runtime;
}

/** How the runtime gives a size that is neither fixed nor named: -1, unsigned. */
const UNNAMED_SIZE = 2 ** 32 - 1;

const declared = ({ name, type = 'not a tensor', shape = [] }: ValueMetadata): DeclaredTensor => ({
  name,
  type,
  shape: shape.map((size) => (typeof size === 'number' && size > 0 && size !== UNNAMED_SIZE ? size : null)),
});

export async function openSession(model: Uint8Array, what: string): Promise<Session> {
  const { InferenceSession, Tensor } = loadRuntime();
  const { bytes, added } = exposeProbabilities(model);
  const options = { logSeverityLevel: 4 };
  const session = await InferenceSession.create(bytes, options).catch((error: unknown) => {
    const cause = messageOf(error).replace(/^.*ERROR_MESSAGE: /s, '');
    const remedy = 'Export it as one .onnx file, with its weights inside.';
    throw new HeadwaterError('invalid_input', `${what} is not an ONNX model that can run here (${cause}). ${remedy}`);
  });
  const outputs = session.outputMetadata.filter(({ isTensor }) => isTensor).map(declared);
  const names = outputs.map(({ name }) => name);
  return {
    inputs: session.inputMetadata.map(declared),
    // The exporter's name for them is one that it made up.
    outputs: outputs.map((output) => (output.name === added[0] ? { ...output, name: 'probabilities' } : output)),
    async run(feeds) {
      const tensors = feeds.map(([name, { type, data, dims }]) => [name, new Tensor(type, data, dims)] as const);
      const results = await session.run(Object.fromEntries(tensors), names).catch((error: unknown) => {
        throw new HeadwaterError('function_failed', `${what} failed on these rows: ${messageOf(error)}`);
      });
      return names.map((name) => results[name]!);
    },
    release: () => session.release(),
  };
}
