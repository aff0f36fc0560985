/** Deletes events that are past their source's retention. No window reaches them, so no lookup changes. */

import { SYSTEM } from '../../kernel/layout.js';
import { setOwn } from '../../kernel/values.js';
import { readCursor } from '../../pipeline/ingest/log/cursor.js';
import { literal } from '../../storage/duckdb/text.js';
import { recordRevision } from '../../storage/history/revisions.js';
import { listHeaders, rewriteEach } from '../../storage/history/rewrite.js';
import { relationOf } from '../../storage/history/scan.js';
import { SETTLING_MS } from '../../storage/online/writer.js';
import { releasesOf } from '../../storage/registry/registry.js';
import { updateRegistry } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';

/** Returns how many events went. */
export async function expireEvents(store: Store, source: string): Promise<number> {
  // While a release is being filled, the longer retention holds.
  const plans = releasesOf(await store.registry.refresh()).flatMap(
    ({ loaded }) => loaded.catalog.sources.get(source) ?? [],
  );
  const before = store.clock.now() - SETTLING_MS - Math.max(...plans.map(({ retentionMs }) => retentionMs ?? Infinity));
  if (!Number.isFinite(before)) return 0;

  const files = (await listHeaders(store.objects, source)).filter(
    ({ header: { records, oldest = -Infinity } }) => records > 0 && oldest !== null && oldest < before,
  );
  const keep = `${SYSTEM.eventTime} >= ${literal(before, 'timestamp')}`;
  const touched: Record<string, number> = {};
  let removed = 0;
  let epoch: number | undefined;
  await rewriteEach(store, source, files, async (file, { replace }, workspace) => {
    // An unfinished commit is applied from its file.
    if (file.last > ((await readCursor(store, source, file.log))?.commit ?? -1)) return;
    const query = `SELECT count(*), min(${SYSTEM.commit}) FROM ${await relationOf(workspace, [file], [])} WHERE NOT ${keep}`;
    const [count, first] = (await workspace.rows(query))[0] as [number, number];
    if (count > 0 && !Object.hasOwn(touched, file.log)) {
      setOwn(touched, file.log, first);
      epoch ??= (await updateRegistry(store, (state) => state)).epoch;
      await recordRevision(store.objects, { kind: 'expiry', source, epoch, at: store.clock.now(), before, touched });
    }
    // An import is rewritten even if it loses nothing, so that its header saves reading it again.
    if (count > 0 || file.header.import) await replace([file], keep);
    removed += count;
  });
  if (epoch === undefined) return 0;
  const settledAt = (await updateRegistry(store, (state) => state)).epoch;
  const at = store.clock.now();
  await recordRevision(store.objects, { kind: 'expiry', source, epoch, at, before, touched, settledAt, removed });
  return removed;
}
