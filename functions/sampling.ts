import { logStreamSink } from '../src/adapters/aws/log-stream.js';
import { setting } from './environment.js';

/** For the functions that look features up. */
export const sampling = { rate: Number(setting('sampleRate')), sink: logStreamSink() };
