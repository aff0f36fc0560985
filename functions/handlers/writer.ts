import type { KinesisProducer } from '../../src/adapters/aws/kinesis-producer.js';
import { deployedSend } from '../../src/adapters/aws/send.js';
import { createRouter } from '../../src/apps/http/router.js';
import { writeRoutes } from '../../src/apps/http/routes/writes.js';
import type { SignedUrls } from '../../src/storage/ports.js';
import type { Store } from '../../src/storage/store.js';
import { httpHandler } from './http.js';

export function writerHandler(
  store: Store,
  producer: KinesisProducer,
  streams: ReadonlyMap<string, string>,
  urls?: SignedUrls,
) {
  return httpHandler(createRouter(writeRoutes(store, deployedSend(store, producer, streams), urls)));
}
