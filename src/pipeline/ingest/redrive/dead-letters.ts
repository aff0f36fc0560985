/** What waits to be sent again: files of rejects, and batches that ran out of retries. */

import { HeadwaterError, messageOf } from '../../../kernel/errors.js';
import { decodeDocument } from '../../../storage/documents.js';
import type { ObjectStore } from '../../../storage/ports.js';
import { mapAll } from '../../../storage/support/map-all.js';
import { REJECTS_PREFIX, type Reject, type RejectFile, rejectsPrefix, setAside } from '../rejects.js';
import type { StreamBatch } from '../stream.js';

export interface FailedBatches {
  readonly reason: string;
  readonly failedAt: number;
  readonly batches: readonly StreamBatch[];
}

/** Where a stream's consumer leaves what it gave up on. */
export interface Failures {
  readonly objects: ObjectStore;
  /** Throws the reason why an object cannot be used. */
  decode(bytes: Uint8Array, key: string): Promise<FailedBatches>;
}

/** One log's records in one stored object. */
export interface Parcel extends RejectFile {
  /** For a batch that ran out of retries. `last` is its last position, which can be a tombstone's. */
  readonly failure?: { readonly reason: string; readonly failedAt: number; readonly last: string };
}

/** A stored object. It is read when needed, as all of them together may not fit in memory. */
export interface Holder {
  readonly key: string;
  /** None once the object is gone. */
  read(): Promise<Parcel[]>;
  remove(): Promise<void>;
}

export interface Selection {
  /** Left out, every source and table. */
  readonly source?: string;
  readonly failures?: Failures;
  /** Hears of each object that cannot be read. It is left where it is. */
  readonly warn: (message: string) => void;
}

function parcelsOf({ reason, failedAt, batches }: FailedBatches): Parcel[] {
  return batches.flatMap(({ source, log, messages }) => {
    if (messages.length === 0) return [];
    const last = messages
      .map(({ position }) => position)
      .sort()
      .at(-1)!;
    const records = messages.flatMap(({ position, arrivedAt, data }) =>
      data?.length
        ? [{ position, arrivedAt: arrivedAt ?? failedAt, reason, data: Buffer.from(data).toString('base64') }]
        : [],
    );
    return [{ source, log, records, failure: { reason, failedAt, last } }];
  });
}

export async function listHolders(rejects: ObjectStore, { source, failures, warn }: Selection): Promise<Holder[]> {
  const holders = async (
    objects: ObjectStore,
    prefix: string,
    decode: (bytes: Uint8Array, key: string) => Promise<Parcel[]>,
  ) =>
    (await objects.list(prefix)).map(({ key }) => ({
      key,
      remove: () => objects.delete([key]),
      async read() {
        const bytes = await objects.get(key);
        try {
          const parcels = bytes ? await decode(bytes, key) : [];
          return parcels.some((parcel) => parcel.source === (source ?? parcel.source)) ? parcels : [];
        } catch (error) {
          if (error instanceof HeadwaterError && ['unavailable', 'forbidden'].includes(error.code)) throw error;
          warn(`${key} was left alone: ${messageOf(error)}`);
          return [];
        }
      },
    }));
  const prefix = source === undefined ? REJECTS_PREFIX : rejectsPrefix(source);
  return [
    ...(await holders(rejects, prefix, async (bytes, key) => [decodeDocument<RejectFile>(bytes, key)])),
    ...(failures
      ? await holders(failures.objects, '', async (bytes, key) => parcelsOf(await failures.decode(bytes, key)))
      : []),
  ];
}

/** Returns how many records went. A failed batch that loses some becomes a file of rejects, which `redrive` treats alike. */
export async function removeWaiting(
  objects: ObjectStore,
  selection: Selection,
  goes: (record: Reject, source: string) => boolean,
): Promise<number> {
  let removed = 0;
  const clean = async (holder: Holder): Promise<void> => {
    let found = 0;
    const cleaned = (await holder.read()).map((parcel) => {
      const records = parcel.records.filter((record) => !goes(record, parcel.source));
      found += parcel.records.length - records.length;
      return { ...parcel, records };
    });
    if (found === 0) return;
    for (const parcel of cleaned) await setAside(objects, parcel);
    await holder.remove();
    removed += found;
  };
  await mapAll(await listHolders(objects, selection), clean, { concurrency: 16 });
  return removed;
}
