/** A model of a DynamoDB table at its limit, and a virtual clock on which many processes can wait at once. */
import { ATTRIBUTES } from '../../src/adapters/aws/deployment.js';
import { awsError } from './aws.js';
import { seeded } from './random.js';

const { key: KEY, data: DATA, version: VERSION } = ATTRIBUTES;
const LATENCY_MS = 5;

export class EventClock {
  readonly random = seeded(1).next;
  readonly #sleepers = new Map<number, (() => void)[]>();
  #ticks = 0;

  constructor(
    private readonly start: number,
    private readonly tickMs = 1,
  ) {}

  now() {
    return this.start + this.#ticks * this.tickMs;
  }

  sleep(ms: number) {
    const tick = this.#ticks + Math.max(1, Math.ceil(ms / this.tickMs));
    if (!this.#sleepers.has(tick)) this.#sleepers.set(tick, []);
    return new Promise<void>((resolve) => this.#sleepers.get(tick).push(resolve));
  }

  /** Moves time on until `work` ends. The work must wait on nothing else. */
  async run<T>(work: Promise<T>): Promise<T> {
    let hasEnded = false;
    void Promise.allSettled([work]).then(() => (hasEnded = true));
    for (await new Promise(setImmediate); !hasEnded; await new Promise(setImmediate)) {
      for (const wake of this.#sleepers.get(++this.#ticks) ?? []) wake();
      this.#sleepers.delete(this.#ticks);
    }
    return work;
  }
}

/** Takes so many items a second, and saves up one second's worth. It answers batch reads and single writes. */
export class ThrottledTable {
  readonly items = new Map();
  refused = 0;
  readonly #buckets = { writes: { tokens: 0, at: 0 }, reads: { tokens: 0, at: 0 } };

  constructor(
    private readonly clock: EventClock,
    readonly rates: { writes: number; reads: number },
    items = [],
  ) {
    for (const { key, data, version } of items)
      this.items.set(key, { [KEY]: { S: key }, [DATA]: { B: data }, [VERSION]: { S: version } });
  }

  #take(kind: 'writes' | 'reads', wanted: number): number {
    const [bucket, rate, now] = [this.#buckets[kind], this.rates[kind], this.clock.now()];
    const tokens = Math.min(rate, bucket.tokens + (rate * (now - bucket.at)) / 1000);
    const taken = Math.min(wanted, Math.floor(tokens));
    Object.assign(bucket, { tokens: tokens - taken, at: now });
    this.refused += wanted - taken;
    if (taken === 0) throw awsError('ThrottlingException', 400);
    return taken;
  }

  async send({ input }) {
    await this.clock.sleep(LATENCY_MS);
    if (input.RequestItems) {
      const { Keys } = input.RequestItems.table;
      const taken = this.#take('reads', Keys.length);
      const table = Keys.slice(0, taken).flatMap((key) => this.items.get(key[KEY].S) ?? []);
      return { Responses: { table }, UnprocessedKeys: { table: { Keys: Keys.slice(taken) } } };
    }
    this.#take('writes', 1);
    const Item = this.items.get(input.Item[KEY].S);
    if (Item?.[VERSION].S !== input.ExpressionAttributeValues?.[':version'].S)
      throw awsError('ConditionalCheckFailedException', 400, { Item });
    this.items.set(input.Item[KEY].S, input.Item);
    return {};
  }
}
