import { show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import type { Window } from '../../kernel/window.js';
import type { Options } from './options.js';

export function planWindow(feature: Options): Window {
  const definition = feature.get('window');
  if (!isRecord(definition) || typeof definition.kind !== 'string') {
    feature.fail(`window is ${show(definition)}. Give one such as rolling('1h') or lifetime().`);
  }
  const window = feature.within(`${definition.kind} window`, definition);
  const options = feature.within(`${definition.kind} window`, definition.options);
  const kind = window.oneOf('kind', ['rolling', 'sliding', 'tumbling', 'toDate', 'lifetime'] as const);
  options.allow('delay', ...(kind === 'lifetime' ? [] : [kind === 'rolling' ? 'resolution' : 'offset']));
  const delayMs = options.optionalDuration('delay', { zero: true }) ?? 0;
  if (kind === 'lifetime') return { kind, delayMs };

  const sizeMs = window.duration('size');
  if (kind === 'rolling') return { kind, sizeMs, resolutionMs: options.optionalDuration('resolution') ?? 1, delayMs };

  const offsetMs = options.optionalDuration('offset', { zero: true }) ?? 0;
  if (kind === 'toDate') return { kind, sizeMs, offsetMs, delayMs };
  return {
    kind: 'sliding',
    sizeMs,
    slideMs: kind === 'sliding' ? window.duration('slide') : sizeMs,
    offsetMs,
    delayMs,
  };
}
