/** As much of DynamoDB as the adapter uses, with its limits and its bad habits. */
import { awsError } from '../aws.js';
import type { World } from './world.js';

const ITEM_BYTES = 400 * 1024;
const RESPONSE_BYTES = 16 * 1024 * 1024;
const FIVE_YEARS_MS = 5 * 365 * 86_400_000;

const sizeOf = (item): number =>
  Object.entries<{ S?; B?; N? }>(item).reduce(
    (sum, [name, { S, B, N }]) => sum + name.length + Buffer.byteLength(S ?? B ?? N),
    0,
  );

export class FakeDynamoDb {
  readonly #items = new Map();
  /** What each item was before its last write, for reads that do not ask for consistency. */
  readonly #previous = new Map();

  constructor(private readonly world: World) {}

  /** TTL takes an item at the earliest moment that it may, or on other seeds never. */
  item(key: string) {
    const item = this.#items.get(key);
    const overdue = this.world.scheduler.time - Number(item?.x?.N) * 1000;
    if (!(this.world.eagerTtl && overdue >= 0 && overdue < FIVE_YEARS_MS)) return item;
    this.world.note('TTL deletion');
    this.#items.delete(key);
    return undefined;
  }

  /** Each item's key and bytes. */
  contents() {
    return [...this.#items.keys()].filter((key) => this.item(key)).map((key) => [key, this.item(key).d.B]);
  }

  lose(prefix: string) {
    for (const items of [this.#items, this.#previous]) {
      for (const key of items.keys()) if (key.startsWith(prefix)) items.delete(key);
    }
  }

  #checkKeys(keys: string[], most: number) {
    this.world.require(keys.length >= 1 && keys.length <= most, `a call has ${keys.length} keys`);
    this.world.require(new Set(keys).size === keys.length, 'a call names a key twice');
    for (const key of keys) this.world.require(key !== '' && Buffer.byteLength(key) <= 2048, 'a key is too long');
  }

  #store(key: string, item) {
    this.world.require(!item || sizeOf(item) <= ITEM_BYTES, 'an item is over 400 KB');
    this.#previous.set(key, this.#items.get(key));
    if (item) this.#items.set(key, item);
    else this.#items.delete(key);
  }

  #checkCondition(old, { ConditionExpression, ExpressionAttributeValues, ReturnValuesOnConditionCheckFailure }) {
    const holds = {
      'attribute_not_exists(k)': () => !old,
      'attribute_exists(k)': () => old,
      'v = :version': () => old?.v.S === ExpressionAttributeValues[':version'].S,
    }[ConditionExpression];
    this.world.require(holds, `the condition ${ConditionExpression} is not simulated`);
    if (holds()) return;
    this.world.note('failed condition');
    const returned = ReturnValuesOnConditionCheckFailure === 'ALL_OLD' && { Item: old };
    throw awsError('ConditionalCheckFailedException', 400, { ...returned });
  }

  BatchGetItem({ RequestItems: { table } }) {
    const keys = table.Keys.map(({ k }) => k.S);
    this.#checkKeys(keys, 100);
    const items = [];
    const left = [];
    let bytes = 0;
    for (const key of keys) {
      const isStale = !table.ConsistentRead && this.#previous.has(key) && this.world.random.chance(0.3);
      const item = isStale ? this.#previous.get(key) : this.item(key);
      bytes += item ? sizeOf(item) : 0;
      if (bytes > RESPONSE_BYTES || this.world.fault('UnprocessedKeys')) left.push({ k: { S: key } });
      else if (item) items.unshift(item);
    }
    return { Responses: { table: items }, UnprocessedKeys: left.length > 0 ? { table: { Keys: left } } : {} };
  }

  PutItem(input, by) {
    const key = input.Item.k.S;
    this.#checkKeys([key], 1);
    this.#checkCondition(this.item(key), input);
    this.#store(key, input.Item);
    this.world.timeline.sawWrite(key, input.Item.d.B, by);
    if (key.endsWith('/settled') && input.Item.d.B.includes('"settled":[[')) this.world.note('settled marks');
    return {};
  }

  UpdateItem(input) {
    this.world.require(input.UpdateExpression === 'SET x = :expiry', 'that update is not simulated');
    const old = this.item(input.Key.k.S);
    this.#checkCondition(old, input);
    this.#store(input.Key.k.S, { ...old, x: input.ExpressionAttributeValues[':expiry'] });
    return {};
  }

  BatchWriteItem({ RequestItems: { table } }) {
    const keyOf = ({ PutRequest, DeleteRequest }) => (PutRequest?.Item ?? DeleteRequest.Key).k.S;
    this.#checkKeys(table.map(keyOf), 25);
    const left = [];
    for (const request of table) {
      if (this.world.fault('UnprocessedItems')) left.push(request);
      else this.#store(keyOf(request), request.PutRequest?.Item);
    }
    return { UnprocessedItems: left.length > 0 ? { table: left } : {} };
  }

  Scan({ ExclusiveStartKey, ExpressionAttributeValues }) {
    const rest = [...this.#items.keys()].filter((key) => key > (ExclusiveStartKey?.k.S ?? '')).sort();
    const page = rest.slice(0, this.world.random.pick([10, 50, 400]));
    const prefix = ExpressionAttributeValues?.[':prefix'].S ?? '';
    return {
      Items: page.filter((key) => key.startsWith(prefix) && this.item(key)).map((S) => ({ k: { S } })),
      LastEvaluatedKey: page.length < rest.length ? { k: { S: page.at(-1) } } : undefined,
    };
  }
}
