import { intakeOf } from '../../pipeline/ingest/intake.js';
import type { Selection } from '../../pipeline/ingest/redrive/dead-letters.js';
import type { Context } from './context.js';
import { warn } from './output.js';

export async function selectionOf({ store, stack }: Context, source: string | undefined): Promise<Selection> {
  if (source !== undefined) intakeOf(await store.registry.current(), source);
  const failures =
    stack && (await import('../../adapters/aws/failures.js')).failureBucket(stack.failures, stack.streams, stack);
  return { source, failures, warn };
}
