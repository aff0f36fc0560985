import type { Duration } from '../options.js';
import { formatDuration } from '../time.js';
import { FixedEdge } from './edge.js';
import { describeOffset, type OffsetOptions, offsetOf, type WindowDefinition, type WindowKind } from './window.js';

/** The open period of `size`, so far. */
export function toDate(size: Duration, options: OffsetOptions = {}): WindowDefinition {
  return { kind: 'toDate', size, options };
}

export const TO_DATE: WindowKind = {
  name: 'toDate',
  options: ['offset'],
  plan(call, options, delayMs) {
    const [sizeMs, offsetMs] = [call.duration('size'), offsetOf(options)];
    return {
      edges: { start: new FixedEdge(delayMs, sizeMs, offsetMs), end: new FixedEdge(delayMs) },
      description: `in the current ${formatDuration(sizeMs)} period so far${describeOffset(offsetMs)}`,
    };
  },
};
