import type { DynamoDBClientConfig } from '@aws-sdk/client-dynamodb';
import { systemClock as clock } from '../../storage/ports.js';
import { Registry } from '../../storage/registry/registry.js';
import type { ReadableStore } from '../../storage/store.js';
import { REGISTRY_MAX_AGE_MS } from './deployment.js';
import { DynamoDbStore, dynamoDbClient } from './dynamodb-store.js';

/** Apart from `deployedStore`, so that whatever only looks up loads no S3 client. */
export function readableStore(table: string, config?: DynamoDBClientConfig): ReadableStore {
  const online = new DynamoDbStore(dynamoDbClient(config), table);
  return { online, clock, registry: new Registry(online, clock, REGISTRY_MAX_AGE_MS) };
}
