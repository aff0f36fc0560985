import type {
  CdcSource,
  EventSource,
  FeatureSet,
  FeatureTable,
  FeatureView,
  Flat,
  InputOf,
  RowOf,
  TypesOf,
} from '../../definitions/types.js';

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

export interface ClientOptions {
  /** A deployed store's stack, from which the client finds `url`, `table` and `streams`. */
  readonly stack?: string;
  /** The API, or `headwater dev`. */
  readonly url?: string;
  /** Looks up in DynamoDB itself, and skips the gateway and its Lambda. It needs `stack` or `table`. */
  readonly direct?: boolean;
  readonly table?: string;
  /** Kinesis streams by source, as names or ARNs. Records for other sources go through the API. */
  readonly streams?: Readonly<Record<string, string>>;
  /** The defaults of these two are the AWS SDK's. */
  readonly region?: string;
  readonly credentials?: Credentials | (() => Promise<Credentials>);
}

export type Readable = FeatureSet | FeatureView | FeatureTable;
export type Writable = EventSource | CdcSource | FeatureTable;
export type Row = Record<string, unknown>;

/** Keys and request values, and any features that the caller overrides. */
export type LookupRow<D> = D extends Readable
  ? Flat<
      { [K in keyof TypesOf<D>['keys']]: InputOf<TypesOf<D>['keys'][K]> | null } & {
        [K in keyof TypesOf<D>['request']]?: InputOf<TypesOf<D>['request'][K]> | null;
      } & Partial<TypesOf<D>['features']>
    >
  : Row;

export type FeatureRow<D> = D extends Readable ? Flat<RowOf<TypesOf<D>['keys']> & TypesOf<D>['features']> : Row;

export type RecordFor<D> = D extends Writable ? TypesOf<D>['record'] : object;

export interface LookupResult<R> {
  /** The one moment that every row was computed for. */
  readonly at: Date;
  readonly rows: R[];
  /** Features that are deployed but still being filled, and so left out. */
  readonly pending?: readonly string[];
}

export interface SendOptions<R> {
  /** Through Kinesis, records that share this column's value share a shard. Name the key that most views use. */
  readonly partitionBy?: keyof R & string;
}

export interface SendResult {
  readonly accepted: number;
  readonly rejected: { readonly index: number; readonly reason: string }[];
}

/** Each method takes a definition from the feature file, which gives it its types, or just the definition's name. */
export interface Client {
  /** Up to 1,000 rows, answered in order. */
  lookup<D extends Readable | string>(
    set: D,
    rows: readonly NoInfer<LookupRow<D>>[],
  ): Promise<LookupResult<FeatureRow<D>>>;
  /** One row. */
  get<D extends Readable | string>(set: D, row: NoInfer<LookupRow<D>>): Promise<FeatureRow<D>>;
  send<D extends Writable | string>(
    source: D,
    records: readonly NoInfer<RecordFor<D>>[],
    options?: SendOptions<D extends string ? Row : NoInfer<RecordFor<D>>>,
  ): Promise<SendResult>;
}
