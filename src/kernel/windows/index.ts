import { LIFETIME } from './lifetime.js';
import { ROLLING } from './rolling.js';
import { SLIDING, TUMBLING } from './sliding.js';
import { TO_DATE } from './to-date.js';
import type { WindowKind } from './window.js';

/** Every kind of window that a feature file can use. */
export const WINDOWS: readonly WindowKind[] = [ROLLING, SLIDING, TUMBLING, TO_DATE, LIFETIME];
