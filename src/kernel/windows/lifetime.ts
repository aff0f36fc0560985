import { FixedEdge } from './edge.js';
import type { DelayOption, WindowDefinition, WindowKind } from './window.js';

/** Everything before the query time. */
export function lifetime(options: DelayOption = {}): WindowDefinition {
  return { kind: 'lifetime', options };
}

export const LIFETIME: WindowKind = {
  name: 'lifetime',
  options: [],
  plan: (_call, _options, delayMs) => ({
    edges: { start: null, end: new FixedEdge(delayMs) },
    description: 'over all time',
  }),
};
