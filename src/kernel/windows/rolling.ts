import type { Duration } from '../options.js';
import { formatDuration } from '../time.js';
import { FixedEdge } from './edge.js';
import type { DelayOption, WindowDefinition, WindowKind } from './window.js';

/** The trailing `size`, exactly. With a `resolution` its tail moves in steps, which keeps state small. */
export function rolling(
  size: Duration,
  options: DelayOption & { readonly resolution?: Duration } = {},
): WindowDefinition {
  return { kind: 'rolling', size, options };
}

export const ROLLING: WindowKind = {
  name: 'rolling',
  options: ['resolution'],
  plan(call, options, delayMs) {
    const sizeMs = call.duration('size');
    const resolutionMs = options.optionalDuration('resolution') ?? 1;
    const steps = resolutionMs > 1 ? `, in steps of ${formatDuration(resolutionMs)}` : '';
    return {
      edges: { start: new FixedEdge(delayMs + sizeMs, resolutionMs), end: new FixedEdge(delayMs) },
      description: `over the last ${formatDuration(sizeMs)}${steps}`,
    };
  },
};
