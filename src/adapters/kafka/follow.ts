/** Keeps a source up with a topic, with no Lambda. The store says where to resume; the group's offsets only follow. */
import { setTimeout as sleep } from 'node:timers/promises';
import { HeadwaterError, messageOf, show } from '../../kernel/errors.js';
import { catchUp } from '../../pipeline/ingest/log/log.js';
import { ingestStream } from '../../pipeline/ingest/stream.js';
import type { Store } from '../../storage/store.js';
import { type Cluster, type Fetched, type TopicLayout, TopicReader } from './broker.js';
import { messageOfRecord, partitionLog } from './records.js';

export interface Subscription {
  readonly cluster: Cluster;
  readonly source: string;
  readonly topic: string;
  readonly group: string;
  /** Where to start in a partition that the store has never read. */
  readonly from: 'earliest' | 'latest';
  readonly note: (message: string) => void;
  readonly warn: (message: string) => void;
}

const COMMIT_RECORDS = 5000;
/** How often to look for new partitions and leaders, and to tell the group how far the store has come. */
const ROUND_MS = 1000;
const RETRY_MS = 1000;

class Follower {
  /** By log: the first offset not yet stored. */
  readonly #next = new Map<string, bigint>();
  /** By partition: offsets that the group has not been told. */
  readonly #untold = new Map<number, bigint>();
  #problem: string | undefined;
  #commitProblem: string | undefined;

  constructor(
    private readonly store: Store,
    private readonly subscription: Subscription,
    private readonly signal: AbortSignal,
  ) {}

  #logs({ clusterId, topicId, leaders }: TopicLayout): string[] {
    const { topic } = this.subscription;
    return leaders.map((_, partition) => partitionLog({ cluster: [clusterId], topic, partition }, topicId));
  }

  async #resume(reader: TopicReader, logs: readonly string[]): Promise<void> {
    const { source, topic, from, warn } = this.subscription;
    const [earliest, latest] = [await reader.offsets('EARLIEST'), await reader.offsets('LATEST')];
    // All that a partition holds is new if it appeared after the start.
    const start = from === 'latest' && this.#next.size === 0 ? latest : earliest;
    this.#untold.clear();
    for (const [partition, log] of logs.entries()) {
      const stored = (await catchUp(this.store, { source, log }))?.position;
      const next = this.#next.get(log) ?? (stored ? BigInt(stored) + 1n : start[partition]!);
      const place = `Partition ${partition} of ${show(topic)}`;
      if (next > latest[partition]!) {
        const problem = `${place} ends at offset ${latest[partition]}, but the store has read up to ${next}`;
        throw new HeadwaterError(
          'conflict',
          `${problem}: the cluster has lost records. Use a new topic, or a new --data folder.`,
        );
      }
      const kept = earliest[partition]!;
      if (next < kept)
        warn(`${place} dropped offsets ${next} to ${kept - 1n} before they were read. Raise its retention.`);
      this.#next.set(log, next < kept ? kept : next);
      this.#untold.set(partition, this.#next.get(log)!);
    }
  }

  async #ingest(log: string, { partition, records, next }: Fetched): Promise<void> {
    const { source, topic, warn } = this.subscription;
    for (let start = 0; start < records.length; start += COMMIT_RECORDS) {
      const now = this.store.clock.now();
      const messages = records.slice(start, start + COMMIT_RECORDS).map((record) => messageOfRecord(record, now));
      const { rejected } = await ingestStream(this.store, { source, log, messages });
      if (!rejected[0]) continue;
      const place = `partition ${partition}, offset ${records[start + rejected[0].index]!.offset}`;
      const more = rejected.length > 1 ? ` and ${rejected.length - 1} more` : '';
      warn(`Set aside ${show(topic)} ${place}${more} (see "headwater rejects"): ${rejected[0].reason}`);
    }
    if (next !== this.#next.get(log)) this.#untold.set(partition, next);
    this.#next.set(log, next);
  }

  /** Each broker is read apart, so that an idle one holds up no other. */
  async #round(reader: TopicReader, { topicId, leaders }: TopicLayout, logs: readonly string[]): Promise<void> {
    const until = performance.now() + ROUND_MS;
    const read = async (leader: number): Promise<void> => {
      const led = logs.flatMap((_, partition) => (leaders[partition] === leader ? [partition] : []));
      do {
        // A broker fills its answer in the order asked, so a busy partition must not always come first.
        led.push(...led.splice(0, Math.floor(this.store.clock.random() * led.length)));
        const from = new Map(led.map((partition) => [partition, this.#next.get(logs[partition]!)!]));
        for (const fetched of await reader.fetch(topicId, leader, from))
          await this.#ingest(logs[fetched.partition]!, fetched);
      } while (performance.now() < until && !this.signal.aborted);
    };
    const results = await Promise.allSettled([...new Set(leaders)].map(read));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  async #tellGroup(reader: TopicReader): Promise<void> {
    if (this.#untold.size === 0) return;
    try {
      await reader.commit(this.#untold);
      this.#untold.clear();
      this.#commitProblem = undefined;
    } catch (error) {
      // A new cluster takes a moment to make its group coordinator, which is not worth a word.
      const problem = messageOf(error);
      if (!/coordinator/i.test(problem) && problem !== this.#commitProblem)
        this.subscription.warn(`${problem} Reading goes on.`);
      this.#commitProblem = problem;
    }
  }

  async #connection(reader: TopicReader): Promise<void> {
    const { source, topic, note } = this.subscription;
    let resumed = '';
    for (let rounds = 0; !this.signal.aborted; rounds++) {
      const layout = await reader.layout();
      const logs = this.#logs(layout);
      if (resumed !== logs.join()) await this.#resume(reader, logs);
      resumed = logs.join();
      if (rounds === 0 && !this.#problem) note(`Reading the topic ${topic} into ${source}.`);
      await this.#round(reader, layout, logs);
      if (this.#problem) note(`Reading the topic ${topic} into ${source}.`);
      this.#problem = undefined;
      await this.#tellGroup(reader);
    }
  }

  async run(): Promise<void> {
    const { cluster, topic, group, warn } = this.subscription;
    while (!this.signal.aborted) {
      const reader = new TopicReader(cluster, topic, group);
      await this.#connection(reader).catch((error: unknown) => {
        if (messageOf(error) !== this.#problem) warn(`${messageOf(error)} Trying again until it works.`);
        this.#problem = messageOf(error);
      });
      await reader.close().catch(() => undefined);
      await sleep(RETRY_MS, undefined, { signal: this.signal }).catch(() => undefined);
    }
  }
}

/** Reads until it is stopped, whatever fails meanwhile. Returns how to stop. */
export function followTopic(store: Store, subscription: Subscription): () => Promise<void> {
  const stopping = new AbortController();
  const running = new Follower(store, subscription, stopping.signal).run();
  return () => {
    stopping.abort();
    return running;
  };
}
