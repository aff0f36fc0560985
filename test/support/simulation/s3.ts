/** As much of S3 as the adapter uses. Listings come in short pages, so that they can race with writes. */
import { indexPagesPrefix } from '../../../src/storage/history/keys.js';
import { awsError } from '../aws.js';
import type { World } from './world.js';

async function* bodyOf(bytes: Uint8Array) {
  yield bytes;
}

export class FakeS3 {
  readonly buckets = { history: new Map(), failures: new Map() };
  /** Every object written to the history bucket, in order, whatever became of it since. */
  readonly written: { key: string; bytes: Uint8Array; step: number; time: number; by }[] = [];

  constructor(private readonly world: World) {}

  has(prefix: string) {
    return [...this.buckets.history.keys()].some((key) => key.startsWith(prefix));
  }

  GetObject({ Bucket, Key, Range }, by) {
    const object = this.buckets[Bucket].get(Key);
    if (!object) throw awsError('NoSuchKey', 404);
    if (by.role === 'training' && /^checkpoints.*parquet$/.test(Key)) this.world.note('checkpoint read');
    if (Key.startsWith(indexPagesPrefix('events'))) this.world.note('index page read');
    if (!Range) return { Body: bodyOf(object.bytes) };
    const [, first, last] = /^bytes=(\d*)-(\d+)$/.exec(Range);
    if (Number(first) >= object.bytes.length) throw awsError('InvalidRange', 416);
    return { Body: bodyOf(first ? object.bytes.subarray(+first, +last + 1) : object.bytes.subarray(-last)) };
  }

  GetBucketVersioning() {
    return {};
  }

  PutObject({ Bucket, Key, Body, IfNoneMatch }, by?) {
    const { step, time } = this.world.scheduler;
    this.world.require(Buffer.byteLength(Key) <= 1024, 'an object key is too long');
    if (IfNoneMatch && this.world.fault('S3 409')) throw awsError('ConditionalRequestConflict', 409);
    if (IfNoneMatch && this.buckets[Bucket].has(Key)) throw awsError('PreconditionFailed', 412);
    this.buckets[Bucket].set(Key, { bytes: Body, time });
    if (Bucket === 'history') this.written.push({ key: Key, bytes: Body, step, time, by });
    return {};
  }

  DeleteObjects({ Bucket, Delete: { Objects } }) {
    this.world.require(Objects.length >= 1 && Objects.length <= 1000, `a delete has ${Objects.length} keys`);
    const Errors = [];
    for (const { Key } of Objects) {
      if (this.world.fault('UnprocessedItems')) Errors.push({ Key, Code: 'InternalError' });
      else this.buckets[Bucket].delete(Key);
    }
    return { Errors };
  }

  ListObjectsV2({ Bucket, Prefix, Delimiter, StartAfter = '', MaxKeys = 1000, ContinuationToken = '' }) {
    const objects = this.buckets[Bucket];
    const entryOf = (key: string) => {
      const end = Delimiter ? key.indexOf(Delimiter, Prefix.length) : -1;
      return end < 0 ? key : key.slice(0, end + 1);
    };
    const entries = new Set<string>(
      [...objects.keys()].filter((key) => key.startsWith(Prefix) && key > StartAfter).map(entryOf),
    );
    const rest = [...entries].filter((entry) => entry > ContinuationToken).sort();
    const page = rest.slice(0, Math.min(MaxKeys, this.world.random.pick([3, 10, 1000])));
    return {
      Contents: page
        .filter((Key) => objects.has(Key))
        .map((Key) => ({ Key, Size: objects.get(Key).bytes.length, LastModified: new Date(objects.get(Key).time) })),
      CommonPrefixes: page.filter((entry) => !objects.has(entry)).map((Prefix) => ({ Prefix })),
      IsTruncated: page.length < rest.length,
      NextContinuationToken: page.at(-1),
    };
  }
}
