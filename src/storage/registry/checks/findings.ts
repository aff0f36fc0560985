import type { DerivedFeature } from '../../../kernel/plan.js';
import type { Column } from '../../../kernel/values.js';

/** A member of a function's first argument. */
export interface Field extends Column {
  readonly isNullable: boolean;
  /** For a count: the fields that are not null when it is above zero. */
  readonly implies?: readonly string[];
}

export interface UserFunction {
  readonly value: DerivedFeature['value'];
  readonly fields: readonly Field[];
  /** It is given `{ at }`. */
  readonly hasContext: boolean;
}

export interface Finding {
  /** An unknown name in either argument, a use of a value that may be null, or a read of something that changes. */
  readonly kind: 'field' | 'context' | 'null' | 'nullTime' | 'outside';
  readonly name: string;
  /** In the bundled script. */
  readonly offset?: number;
}

export const CLOCK = 'the clock';
export const RANDOM = 'random numbers';
export const ENVIRONMENT = 'the environment';
export const LOCALE = "the machine's locale";
