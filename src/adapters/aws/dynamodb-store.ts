import {
  type AttributeValue,
  BatchGetItemCommand,
  BatchWriteItemCommand,
  type ConditionalCheckFailedException,
  DynamoDBClient,
  type DynamoDBClientConfig,
  PutItemCommand,
  ScanCommand,
  UpdateItemCommand,
  type WriteRequest,
} from '@aws-sdk/client-dynamodb';
import { HeadwaterError, show } from '../../kernel/errors.js';
import { type Clock, type OnlineItem, type OnlineStore, type OnlineWrite, systemClock } from '../../storage/ports.js';
import { chunks, clientSettings, concurrently, draining, nameOf, retrying } from './calls.js';
import { ATTRIBUTES } from './table.js';

const { key: KEY, data: DATA, version: VERSION, expiry: EXPIRY } = ATTRIBUTES;
const GET_KEYS = 100;
const WRITE_ITEMS = 25;
const READING = 'Reading from DynamoDB';
const WRITING = 'Writing to DynamoDB';

type Item = Record<string, AttributeValue>;

const keyOf = (key: string): Item => ({ [KEY]: { S: key } });
const expiry = (expiresAt: number): AttributeValue => ({ N: String(Math.ceil(expiresAt / 1000)) });
const conditionFailed = (error: unknown): error is ConditionalCheckFailedException =>
  nameOf(error) === 'ConditionalCheckFailedException';

export function itemOf({ key, data, version, expiresAt }: OnlineWrite): Item {
  const item: Item = { [KEY]: { S: key }, [DATA]: { B: data }, [VERSION]: { S: version } };
  if (expiresAt !== undefined && Number.isFinite(expiresAt)) item[EXPIRY] = expiry(expiresAt);
  return item;
}

export function dynamoDbClient(config: DynamoDBClientConfig = {}): DynamoDBClient {
  return new DynamoDBClient({ ...clientSettings(10_000), ...config });
}

export class DynamoDbStore implements OnlineStore {
  constructor(
    private readonly client: Pick<DynamoDBClient, 'send'>,
    private readonly table: string,
    private readonly clock: Clock = systemClock,
  ) {}

  async get(keys: readonly string[]): Promise<(OnlineItem | undefined)[]> {
    const found = new Map<string, OnlineItem>();
    const read = async (pending: readonly Item[]) => {
      const RequestItems = { [this.table]: { Keys: [...pending], ConsistentRead: true } };
      const { Responses, UnprocessedKeys } = await this.client.send(new BatchGetItemCommand({ RequestItems }));
      for (const item of Responses?.[this.table] ?? []) {
        found.set(item[KEY]!.S!, { data: item[DATA]!.B!, version: item[VERSION]!.S! });
      }
      return UnprocessedKeys?.[this.table]?.Keys ?? [];
    };
    const batches = chunks([...new Set(keys)].map(keyOf), GET_KEYS);
    await concurrently(batches, (batch) => draining(this.clock, READING, batch, read));
    return keys.map((key) => found.get(key));
  }

  async put(writes: readonly OnlineWrite[]): Promise<boolean[]> {
    const written = writes.map(() => true);
    const plain: WriteRequest[] = [];
    const calls: (() => Promise<void>)[] = [];
    writes.forEach((write, index) => {
      if (write.expected === undefined) plain.push({ PutRequest: { Item: itemOf(write) } });
      else {
        calls.push(async () => {
          written[index] = await this.#putIf(write, write.expected ?? null);
        });
      }
    });
    for (const batch of chunks(plain, WRITE_ITEMS)) calls.push(() => this.#writeBatch(batch));
    await concurrently(calls, (call) => call());
    return written;
  }

  async expire(keys: readonly string[], expiresAt: number): Promise<void> {
    const update = async (key: string) => {
      const command = new UpdateItemCommand({
        TableName: this.table,
        Key: keyOf(key),
        UpdateExpression: `SET ${EXPIRY} = :expiry`,
        ConditionExpression: `attribute_exists(${KEY})`,
        ExpressionAttributeValues: { ':expiry': expiry(expiresAt) },
      });
      await this.client.send(command).catch((error: unknown) => {
        if (!conditionFailed(error)) throw error;
      });
    };
    await concurrently(keys, (key) => retrying(this.clock, WRITING, () => update(key)));
  }

  async delete(keys: readonly string[]): Promise<void> {
    const requests = [...new Set(keys)].map((key) => ({ DeleteRequest: { Key: keyOf(key) } }));
    await concurrently(chunks(requests, WRITE_ITEMS), (batch) => this.#writeBatch(batch));
  }

  async *scan(prefix: string): AsyncIterable<string[]> {
    const filter = prefix && {
      FilterExpression: `begins_with(${KEY}, :prefix)`,
      ExpressionAttributeValues: { ':prefix': { S: prefix } },
    };
    const input = { TableName: this.table, ProjectionExpression: KEY, ConsistentRead: true, ...filter };
    let after: Item | undefined;
    do {
      const page = await retrying(this.clock, READING, () =>
        this.client.send(new ScanCommand({ ...input, ExclusiveStartKey: after })),
      );
      if (page.Items?.length) yield page.Items.map((item) => item[KEY]!.S!);
      after = page.LastEvaluatedKey;
    } while (after);
  }

  #putIf(write: OnlineWrite, expected: string | null): Promise<boolean> {
    const condition =
      expected === null
        ? { ConditionExpression: `attribute_not_exists(${KEY})` }
        : { ConditionExpression: `${VERSION} = :version`, ExpressionAttributeValues: { ':version': { S: expected } } };
    const input = { TableName: this.table, Item: itemOf(write), ...condition };
    return retrying(this.clock, WRITING, async (inDoubt) => {
      try {
        await this.client.send(new PutItemCommand({ ...input, ReturnValuesOnConditionCheckFailure: 'ALL_OLD' }));
        return true;
      } catch (error) {
        if (!conditionFailed(error)) throw error;
        if (error.Item?.[VERSION]?.S === write.version) return true;
        if (!inDoubt && (error.$metadata?.attempts ?? 1) === 1) return false;
        // Ours may have committed and been replaced since, so "nothing was written" could be untrue.
        const lost = `DynamoDB's answer to a write of ${show(write.key)} was lost, and the item has changed since.`;
        throw new HeadwaterError('unavailable', `${lost} Try again.`);
      }
    });
  }

  #writeBatch(requests: readonly WriteRequest[]): Promise<void> {
    return draining(this.clock, WRITING, requests, async (pending) => {
      const command = new BatchWriteItemCommand({ RequestItems: { [this.table]: [...pending] } });
      return (await this.client.send(command)).UnprocessedItems?.[this.table] ?? [];
    });
  }
}
