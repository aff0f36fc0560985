import type { Selection } from '../../pipeline/ingest/redrive/dead-letters.js';
import { ingestSchemaOf } from '../../pipeline/ingest/schema.js';
import type { Context } from './context.js';
import { warn } from './output.js';

export async function selectionOf({ store, stack }: Context, source: string | undefined): Promise<Selection> {
  if (source !== undefined) ingestSchemaOf(await store.registry.current(), source);
  const failures =
    stack && (await import('../../adapters/aws/failures.js')).failureBucket(stack.failures, stack.streams, stack);
  return { source, failures, warn };
}
