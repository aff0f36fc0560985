/** Decimals, which Debezium sends by default as the base64 of an integer, with the scale only in the schema. */
import { HeadwaterError, show } from '../../kernel/errors.js';
import { isRecord } from '../../kernel/json.js';
import type { DeclaredColumn } from '../../kernel/plan.js';
import { type FieldSchema, parameterOf } from './schema.js';

const DECIMAL = 'org.apache.kafka.connect.data.Decimal';
const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/;
/** Numbers in words, and integers too long for a double, which the JSON parser hands over as text. */
const PLAINLY_A_NUMBER = /^(?:-?\d{16,}|[+-]?infinity)$/i;
/** Postgres's largest scale. */
const LARGEST_SCALE = 16_383;
const LONGEST_BASE64 = 8192;

const isBase64 = (raw: unknown): raw is string =>
  typeof raw === 'string' && raw.length % 4 === 0 && BASE64.test(raw) && !PLAINLY_A_NUMBER.test(raw);

function refuse(raw: unknown, problem: string, remedy = ''): never {
  throw new HeadwaterError(
    'invalid_input',
    `${show(raw)} ${problem} Set decimal.handling.mode=string on the connector${remedy}.`,
  );
}

/** Big-endian two's complement. */
function unscaledOf(base64: string): bigint {
  if (base64.length > LONGEST_BASE64) refuse(base64, 'is too long for a decimal.');
  const bytes = Buffer.from(base64, 'base64');
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`));
}

function decimalText(unscaled: bigint, scale: number): string {
  if (Math.abs(scale) > LARGEST_SCALE) refuse(scale, 'is too large for a decimal scale.');
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

function scaleInSchema(schema: FieldSchema, unscaled: bigint, declared: number | undefined): number | undefined {
  const scale = parameterOf(schema, 'scale');
  const precision = parameterOf(schema, 'connect.decimal.precision');
  if (scale === undefined || precision === undefined || scale <= precision) return scale ?? declared;
  // No value has more digits than its precision, so this schema has the two the wrong way round.
  const isSwapped = String(unscaled).replace('-', '').length > precision;
  return isSwapped ? (declared ?? precision) : scale;
}

/** The exact digits of an encoded decimal, or undefined if `raw` is not one. */
export function readDecimal(raw: unknown, schema: FieldSchema | undefined, column: DeclaredColumn): string | undefined {
  if (isRecord(raw)) {
    // A NUMERIC with no fixed scale brings its own.
    const isVariable = Number.isInteger(raw.scale) && isBase64(raw.value);
    return isVariable ? decimalText(unscaledOf(raw.value as string), raw.scale as number) : undefined;
  }
  if (!isBase64(raw)) return undefined;
  // MySQL's BIGINT UNSIGNED can come as a decimal, under a schema that calls it an integer.
  if (schema?.type === 'int32' || schema?.type === 'int64')
    return Number.isNaN(Number(raw)) ? String(unscaledOf(raw)) : undefined;
  if (schema && schema.name !== DECIMAL) return undefined;
  if (!schema && column.scale === undefined) {
    const wantsNumber = /^(?:int|float)/.test(column.type);
    if (!wantsNumber || !Number.isNaN(Number(raw))) return undefined;
  }
  const unscaled = unscaledOf(raw);
  const scale = schema ? scaleInSchema(schema, unscaled, column.scale) : column.scale;
  if (scale !== undefined) return decimalText(unscaled, scale);
  const remedy = `, or value.converter.schemas.enable=true; or declare the scale, as in { type: '${column.type}', scale: 2 }`;
  return refuse(raw, 'is not a number. If it is a base64 decimal, the message does not give its scale.', remedy);
}
