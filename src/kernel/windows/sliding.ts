import type { Duration } from '../options.js';
import { formatDuration } from '../time.js';
import { FixedEdge } from './edge.js';
import { describeOffset, type OffsetOptions, offsetOf, type WindowDefinition, type WindowKind } from './window.js';

/** The last closed window of `size`, among those that start every `slide`. */
export function sliding(size: Duration, slide: Duration, options: OffsetOptions = {}): WindowDefinition {
  return { kind: 'sliding', size, slide, options };
}

/** The last closed period of `size`. */
export function tumbling(size: Duration, options: OffsetOptions = {}): WindowDefinition {
  return { kind: 'tumbling', size, options };
}

/** `slide` names the field that says how often a window starts. */
const lastClosed = (name: string, slide: keyof WindowDefinition): WindowKind => ({
  name,
  options: ['offset'],
  plan(call, options, delayMs) {
    const [sizeMs, offsetMs, stepMs] = [call.duration('size'), offsetOf(options), call.duration(slide)];
    const lagMs = delayMs + sizeMs;
    const span = stepMs === sizeMs ? 'period' : `window, sliding by ${formatDuration(stepMs)}`;
    return {
      edges: { start: new FixedEdge(lagMs, stepMs, offsetMs), end: new FixedEdge(lagMs, stepMs, offsetMs, sizeMs) },
      description: `in the last closed ${formatDuration(sizeMs)} ${span}${describeOffset(offsetMs)}`,
      closesAt: { stepMs, offsetMs: offsetMs + lagMs },
    };
  },
});

export const SLIDING = lastClosed('sliding', 'slide');
export const TUMBLING = lastClosed('tumbling', 'size');
