/** What reading a function's text can tell about a value, without running it. */
import type { AnyNode, Function as FunctionNode } from 'acorn';
import type { Field } from './findings.js';

/** What is sure at a point in a function. A field's name says that it is not null; the others are made below. */
export type Facts = readonly string[];

/** This code may be meant for another kind of row: it is behind a test of a setting, or of which names the row has. */
export const MAY_NOT_RUN = '\0may not run';
export const NONE_IS_NULL = '\0none is null';
export const notZero = (name: string): string => `\0not zero ${name}`;

export type Variables = Map<string, { value: Known }>;

export interface Known {
  /** It is one of the two arguments. */
  readonly argument?: 'field' | 'context';
  /** It is this field, or is null whenever that is. */
  readonly field?: Field;
  /** As a function's result, it may be stored as null. */
  readonly mayBeNull?: boolean;
  readonly literal?: { readonly value?: unknown };
  /** It is the same on every call. */
  readonly isFixed?: boolean;
  /** It is this global or member of one, as in `Math.max`. */
  readonly path?: string;
  readonly function?: { readonly node: AnyNode & FunctionNode; readonly variables: Variables };
  readonly members?: ReadonlyMap<string, Known>;
  /** It is `typeof` this. */
  readonly typeOf?: Known;
  /** It is this name, which the row lacks. */
  readonly missing?: string;
  /** What follows if it is truthy, falsy, or not null. */
  readonly ifTrue?: Facts;
  readonly ifFalse?: Facts;
  readonly ifPresent?: Facts;
}

export const union = (...all: (Facts | undefined)[]): Facts => [...new Set(all.flatMap((facts) => facts ?? []))];

export const common = (a: Facts = [], b: Facts = []): Facts => a.filter((fact) => b.includes(fact));

export function knownField(field: Field): Known {
  const { name, implies } = field;
  return { field, ifPresent: [name], ifTrue: union([name, notZero(name)], implies) };
}

export function factsIf(test: Known, outcome: boolean): Facts {
  return union(outcome ? test.ifTrue : test.ifFalse, test.isFixed ? [MAY_NOT_RUN] : []);
}

export const negated = ({ ifTrue, ifFalse, isFixed }: Known): Known => ({ ifTrue: ifFalse, ifFalse: ifTrue, isFixed });

/** For `value === other`, or `==` if not `isStrict`. */
export function equality(value: Known, other: Known, isStrict: boolean): Known {
  if (!other.literal) return other.field?.isNullable || other.mayBeNull ? {} : { ifTrue: value.ifPresent };
  const literal = other.literal.value;
  if (value.typeOf) {
    if (literal === 'object' || literal === 'undefined') return {};
    return { ifTrue: value.typeOf.ifPresent };
  }
  // A missing value is null, so a strict test for undefined guards only what went through `?.`.
  if (literal === undefined && isStrict && value.field) return {};
  if (literal === null || literal === undefined) return { ifFalse: value.ifPresent };
  if (literal !== 0) return { ifTrue: literal ? value.ifTrue : value.ifPresent };
  return { ifTrue: value.ifPresent, ifFalse: value.ifTrue?.filter((fact) => fact !== value.field?.name) };
}

/** For `larger > smaller`, or `>=` if `orEqual`. */
export function ordering(larger: Known, smaller: Known, orEqual: boolean): Known {
  const excludesZero = ({ literal }: Known, allowsEqual: boolean): boolean =>
    typeof literal?.value === 'number' && (allowsEqual ? literal.value > 0 : literal.value >= 0);
  return {
    ifTrue: excludesZero(smaller, orEqual) ? larger.ifTrue : [],
    ifFalse: excludesZero(larger, !orEqual) ? smaller.ifTrue : [],
  };
}
