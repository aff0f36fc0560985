import { SYSTEM } from '../../../kernel/layout.js';
import { keyHashSql } from '../../../storage/history/key-hash.js';
import { erasedKeys } from '../decide/erased.js';
import type { ImportJob } from './prepared.js';

/**
 * Leaves out the rows that an erasure covers: those of the entity from before it, and all of the entity's if the
 * files had already been handed over by then. `rows` has the layout's columns and both times.
 */
export async function withoutErasedRows(job: ImportJob, rows: string): Promise<string> {
  const { store, workspace, next, schema, receivedAt } = job;
  let kept = rows;
  for (const erased of await erasedKeys(store, next, -Infinity)) {
    const writer = await workspace.createTable('erased', [
      { name: '_hw_hash', type: 'string' },
      { name: '_hw_through', type: 'int' },
    ]);
    const through = [...erased.times.values()].map((at) => (at >= receivedAt ? Number.MAX_SAFE_INTEGER : at));
    writer.append([[...erased.times.keys()], through]);
    writer.close();
    kept = `(FROM ${kept} ANTI JOIN ${writer.table} ON _hw_hash = ${keyHashSql(erased, schema.layout)}
      AND _hw_through >= epoch_ms(least(${SYSTEM.eventTime}, ${SYSTEM.knownTime})))`;
  }
  return kept;
}
