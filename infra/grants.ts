/** What a store's callers may do. */
import type { Stack } from 'aws-cdk-lib';
import { Grant, type IGrantable } from 'aws-cdk-lib/aws-iam';
import { findSource } from '../src/definitions/catalog/catalog.js';
import { resolveSet } from '../src/definitions/catalog/set.js';
import { HeadwaterError } from '../src/kernel/errors.js';
import { dropPrefix } from '../src/operations/tables/drops.js';
import { accessStatements, lookupAccess } from './access.js';
import { grantPut, type SourceStream } from './kinesis.js';
import type { StoreContext } from './parts.js';
import { CATALOG_ROUTE, FEAST_ROUTE, HEALTH_ROUTE, LOOKUP_ROUTES, WRITE_ROUTES } from './serving.js';

export interface IngestGrantOptions {
  /** Sources and tables, by name. The default is all of them. */
  readonly sources?: readonly string[];
}

export interface LookupGrantOptions {
  /** Feature sets, views and tables, by name. The default is all of them, and the catalogue. */
  readonly sets?: readonly string[];
  /** Also allows the client to read DynamoDB itself. That shows the whole of each view that the sets draw on. */
  readonly direct?: boolean;
}

/** An empty list must not read as "all". */
export function checkNotEmpty(option: string, names?: readonly string[]): void {
  if (names?.length !== 0) return;
  throw new HeadwaterError('invalid_definition', `${option} is empty. Name at least one, or leave it out for all.`);
}

/** The client finds a store by its stack's outputs. */
export function grantFind(stack: Stack, grantee: IGrantable): void {
  const arn = stack.formatArn({ service: 'cloudformation', resource: 'stack', resourceName: `${stack.stackName}/*` });
  Grant.addToPrincipal({ grantee, actions: ['cloudformation:DescribeStacks'], resourceArns: [arn] });
}

export function grantIngest(
  { stack, catalog, api }: StoreContext,
  streams: ReadonlyMap<string, SourceStream>,
  grantee: IGrantable,
  { sources }: IngestGrantOptions,
): void {
  checkNotEmpty('sources', sources);
  for (const source of sources ?? []) findSource(catalog, source);
  grantFind(stack, grantee);
  api.grant(grantee, WRITE_ROUTES, sources);
  for (const [source, { stream }] of streams) if (sources?.includes(source) ?? true) grantPut(grantee, stream);
}

/** Spark and Athena list, read and delete their own output as they write it. */
export function grantDrop(
  { catalog, storage }: StoreContext,
  grantee: IGrantable,
  { sources }: IngestGrantOptions,
): void {
  checkNotEmpty('sources', sources);
  const prefixes = (sources ?? [...catalog.sources.keys()]).map((name) => dropPrefix(findSource(catalog, name).name));
  const access = { readObjects: prefixes, writeObjects: prefixes, deleteObjects: prefixes };
  for (const statement of accessStatements(storage, access)) grantee.grantPrincipal.addToPrincipalPolicy(statement);
  // Athena checks the bucket's region before it writes, and both it and Spark's committers list their unfinished uploads.
  const { bucket } = storage;
  const allow = (actions: string[], resourceArns: string[]) => Grant.addToPrincipal({ grantee, actions, resourceArns });
  allow(['s3:GetBucketLocation', 's3:ListBucketMultipartUploads'], [bucket.bucketArn]);
  if (prefixes.length > 0)
    allow(
      ['s3:ListMultipartUploadParts'],
      prefixes.map((prefix) => bucket.arnForObjects(`${prefix}*`)),
    );
}

export function grantLookup(
  { stack, catalog, api, storage }: StoreContext,
  grantee: IGrantable,
  { sets, direct }: LookupGrantOptions,
): void {
  checkNotEmpty('sets', sets);
  const views = sets?.flatMap((name) => resolveSet(catalog, name).lookups.map(({ view }) => view.name));
  grantFind(stack, grantee);
  api.grant(grantee, [...LOOKUP_ROUTES, HEALTH_ROUTE, ...(sets ? [] : [CATALOG_ROUTE, FEAST_ROUTE])], sets);
  if (!direct) return;
  for (const statement of accessStatements(storage, lookupAccess(views && [...new Set(views)]))) {
    grantee.grantPrincipal.addToPrincipalPolicy(statement);
  }
}
