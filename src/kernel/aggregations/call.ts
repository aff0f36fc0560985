/** Makes the functions that feature files call. A call is plain data, which is checked when the file loads. */
import type { Metadata } from '../options.js';
import type { WindowDefinition } from '../windows/window.js';
import type { Signature } from './aggregation.js';

type Empty = Record<never, never>;

export interface AggregationOptions<Where = unknown> extends Metadata {
  readonly window: WindowDefinition;
  readonly where?: Where;
}

/** `~signature` exists for the compiler alone. */
export interface AggregationCall<
  S extends Signature = Signature,
  Column extends string | null = string | null,
  Where = unknown,
> {
  readonly fn: S['name'];
  readonly column: Column;
  readonly parameter?: number;
  readonly options: AggregationOptions<Where>;
  readonly '~signature'?: S;
}

/** The part of an aggregation that its calls' types carry. */
export type SignatureOf<S extends Signature> = { readonly [K in keyof Signature]: S[K] };

/** `fn(column, options)`. `Own` is the options that the aggregation adds. */
export function ofColumn<S extends Signature, Own = Empty>({ name }: S) {
  return <const Column extends string, const Where = Empty>(
    column: Column,
    options: AggregationOptions<Where> & Own,
  ): AggregationCall<SignatureOf<S>, Column, NoInfer<Where>> => ({ fn: name, column, options });
}

/** `fn(column, parameter, options)`. */
export function withParameter<S extends Signature>({ name }: S) {
  return <const Column extends string, const Where = Empty>(
    column: Column,
    parameter: number,
    options: AggregationOptions<Where>,
  ): AggregationCall<SignatureOf<S>, Column, NoInfer<Where>> => ({ fn: name, column, parameter, options });
}

/** `fn(options)`. */
export function ofRecords<S extends Signature, Own = Empty>({ name }: S) {
  return <const Where = Empty>(
    options: AggregationOptions<Where> & Own,
  ): AggregationCall<SignatureOf<S>, null, NoInfer<Where>> => ({ fn: name, column: null, options });
}

/** Either `fn(options)` or `fn(column, options)`. */
export function ofRecordsOrColumn<S extends Signature>(signature: S) {
  const [records, column] = [ofRecords(signature), ofColumn(signature)];
  const either = (head: string | AggregationOptions, options: AggregationOptions) =>
    typeof head === 'string' ? column(head, options) : records(head);
  return either as unknown as typeof records & typeof column;
}
