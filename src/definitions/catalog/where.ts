import { coerce } from '../../kernel/coerce.js';
import { messageOf, show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import type { FeedColumn } from '../../kernel/plan.js';
import { typeOf } from '../../kernel/types/index.js';
import type { Scalar, ValueType } from '../../kernel/values.js';
import type { Condition } from '../../kernel/where.js';
import type { Options } from './options.js';

const OPERATORS = ['in', 'not', 'gt', 'gte', 'lt', 'lte'];

function conditionsOn(options: Options, { stored: column, type }: FeedColumn, test: unknown): Condition[] {
  const { isScalar, widensTo = type } = typeOf(type);
  const scalar = (raw: unknown): Scalar => {
    if (!isScalar) options.fail('a list can only be tested with null or { not: null }.');
    let value: unknown;
    try {
      // An int column can be compared with a fraction.
      value = coerce(raw, widensTo as ValueType);
    } catch (error) {
      options.fail(messageOf(error));
    }
    return (
      (value as Scalar | null) ?? options.fail(`nothing can be compared with ${show(raw)}. Use null or { not: null }.`)
    );
  };

  if (test === null) return [{ column, op: 'isNull' }];
  if (Array.isArray(test)) options.fail(`to match any of several values, write { in: ${show(test)} }.`);
  if (!isRecord(test) || test instanceof Date) return [{ column, op: 'in', values: [scalar(test)] }];
  if (Object.keys(test).length === 0) options.fail(`{} tests nothing. Use one of: ${OPERATORS.join(', ')}.`);
  return Object.entries(test).map(([op, operand]): Condition => {
    if (op === 'gt' || op === 'gte' || op === 'lt' || op === 'lte') return { column, op, value: scalar(operand) };
    if (op === 'not') return { column, op: 'notIn', values: operand === null ? [] : [operand].flat().map(scalar) };
    if (op !== 'in') options.fail(`there is no operator ${show(op)}. Use one of: ${OPERATORS.join(', ')}.`);
    if (!Array.isArray(operand)) options.fail(`in takes a list, but got ${show(operand)}.`);
    return { column, op, values: operand.filter((item) => item !== null).map(scalar) };
  });
}

/** Conditions in a fixed order, so that equal filters have equal fingerprints. */
export function planWhere(feature: Options, columns: readonly FeedColumn[]): Condition[] {
  const order = ({ column, op }: Condition): string => `${column} ${op}`;
  return feature
    .entries('where')
    .flatMap(([name, test]) =>
      conditionsOn(feature.within(`where ${show(name)}`, {}), feature.column('where', name, columns), test),
    )
    .sort((a, b) => (order(a) < order(b) ? -1 : 1));
}
