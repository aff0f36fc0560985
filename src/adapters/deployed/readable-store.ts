import type { DynamoDBClientConfig } from '@aws-sdk/client-dynamodb';
import { type Clock, systemClock } from '../../storage/ports.js';
import { REGISTRY_MAX_AGE_MS, Registry } from '../../storage/registry/registry.js';
import type { ReadableStore } from '../../storage/store.js';
import { dynamoDb } from '../online-stores/dynamodb.js';

/** Apart from `deployedStore`, so that whatever only looks up loads no S3 client. */
export function readableStore(table: string, config?: DynamoDBClientConfig, clock: Clock = systemClock): ReadableStore {
  const { online } = dynamoDb.open(table, clock, config);
  return { online, clock, registry: new Registry(online, clock, REGISTRY_MAX_AGE_MS) };
}
