/** The record of each time that a source's past was changed. Nothing here needs DuckDB. */
import { createHash } from 'node:crypto';
import type { Scalar } from '../../kernel/values.js';
import { decodeDocument, encodeDocument } from '../documents.js';
import type { ObjectStore } from '../ports.js';
import { mapAll } from '../support/map-all.js';
import { epochName, revisionsPrefix } from './keys.js';

interface Revised {
  readonly source: string;
  /** The registry's epoch when it began. */
  readonly epoch: number;
  readonly at: number;
  /** Once history is rewritten: the first commit of each log that lost or changed a record. */
  readonly touched?: Readonly<Record<string, number>>;
  /** Once history is rewritten: whoever has seen this epoch reads the new history. */
  readonly settledAt?: number;
  /** Once history is rewritten: how many records went. */
  readonly removed?: number;
}

/** Names an entity by a salted hash of its key, so that the record of an erasure does not keep what it erased. */
export interface Erasure extends Revised {
  readonly kind: 'erasure';
  readonly columns: readonly string[];
  readonly salt: string;
  readonly hash: string;
}

export interface Undo extends Revised {
  readonly kind: 'undo';
  readonly import: { readonly id: string; readonly commit: number; readonly epoch: number };
}

export interface Expiry extends Revised {
  readonly kind: 'expiry';
  /** Events from before this time went. */
  readonly before: number;
}

export type Revision = Erasure | Undo | Expiry;

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

/** `keyHashSql` is its twin. */
export function keyHash(salt: string, values: readonly Scalar[]): string {
  return sha256(salt + values.map((value) => sha256(String(value))).join(''));
}

const keyOf = ({ source, epoch, kind }: Revision): string => `${revisionsPrefix(source)}${epochName(epoch)}.${kind}`;

export async function recordRevision(objects: ObjectStore, revision: Revision): Promise<void> {
  const body = encodeDocument(revision);
  // A slow process must not put the unsettled record back.
  await (revision.touched ? objects.put(keyOf(revision), body) : objects.create(keyOf(revision), body));
}

export async function readRevision<R extends Revision>(objects: ObjectStore, revision: R): Promise<R | undefined> {
  const bytes = await objects.get(keyOf(revision));
  return bytes && decodeDocument<R>(bytes, keyOf(revision));
}

/** Oldest first. */
export async function listRevisions<Kind extends Revision['kind']>(
  objects: ObjectStore,
  source: string,
  ...kinds: Kind[]
): Promise<Extract<Revision, { kind: Kind }>[]> {
  const listed = await objects.list(revisionsPrefix(source));
  const keys = listed.map(({ key }) => key).filter((key) => kinds.some((kind) => key.endsWith(`.${kind}`)));
  return mapAll(keys, async (key) => decodeDocument((await objects.get(key))!, key), { concurrency: 32 });
}
