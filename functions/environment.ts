import { ENVIRONMENT } from '../src/adapters/aws/deployment.js';
import { logStreamSink } from '../src/adapters/aws/log-stream.js';

export function setting(name: keyof typeof ENVIRONMENT): string {
  const value = process.env[ENVIRONMENT[name]];
  if (value) return value;
  throw new Error(`${ENVIRONMENT[name]} is not set. Deploy this function with the FeatureStore construct.`);
}

/** For the functions that look features up. */
export const sampling = () => ({ rate: Number(setting('sampleRate')), sink: logStreamSink() });
