/** A source's history made file by file, with no pipeline, and a meter on the object store. */
import { SYSTEM } from '../../src/kernel/layout.js';
import { withWorkspace } from '../../src/storage/duckdb/workspace.js';
import { encodeCommit } from '../../src/storage/history/commit-file.js';
import { HISTORY_FORMAT, sequenceOf } from '../../src/storage/history/header.js';
import { mayBeClosed, noteFile } from '../../src/storage/history/index/notes.js';
import { commitKey } from '../../src/storage/history/keys.js';
import { listAllFiles, listLiveFiles } from '../../src/storage/history/listing.js';
import { relationOf, stageListed } from '../../src/storage/history/scan.js';
import { writeHistoryFile } from '../../src/storage/history/write.js';
import { memoryStore } from './memory-store.js';

export const SOURCE = 'events';
export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

/** So small that a few dozen files make a tree of several tiers. */
export const TINY_TREE = { rootFiles: 2, rootLinks: 1, pageFiles: 2, pageLinks: 2 };

export function historyOf(columns = [{ name: 'v', type: 'int' }] as { name: string; type }[]) {
  const store = memoryStore();
  const { objects, clock } = store;
  const ends = new Map();
  const recordsAt = new Map();
  let tokens = 0;

  function nextHeader(log: string, records: number) {
    const before = ends.get(log) ?? { logNumber: ends.size + 1, commit: -1, records: 0 };
    const place = { source: SOURCE, log, logNumber: before.logNumber, commit: before.commit + 1, position: null };
    const decided = { token: `t${tokens++}`, epoch: 1, committedAt: clock.time, records: before.records + records };
    ends.set(log, { format: HISTORY_FORMAT, ...place, ...decided, columns });
    return ends.get(log);
  }

  function encode(header, rows) {
    const records = rows.map((row, index) => ({
      ...{ knownTime: clock.time, status: 'counted', position: null, values: [], ...row },
      seq: sequenceOf(header.logNumber, header.records - rows.length + index),
    }));
    return { records, bytes: encodeCommit({ header, records }) };
  }

  return {
    store,
    /** Returns the records, each with its log and commit. */
    async commit(log: string, rows: object[], { note = true } = {}) {
      const previousAt = recordsAt.get(log);
      if (rows.length > 0 || !ends.has(log)) recordsAt.set(log, clock.time);
      const header = nextHeader(log, rows.length);
      const { commit } = header;
      const { records, bytes } = encode(header, rows);
      await objects.create(commitKey(SOURCE, log, commit), bytes);
      if (note && mayBeClosed(previousAt, clock.time))
        await noteFile(objects, SOURCE, { log, first: commit, last: commit });
      return records.map((record) => ({ ...record, log, commit }));
    },
    /** What a writer that stalled puts under a number which a compaction has freed. */
    stalledCommit(log: string, commit: number) {
      const { bytes } = encode({ ...ends.get(log), commit, token: 'stalled', records: 1e6 }, [
        { eventTime: clock.time },
      ]);
      return objects.create(commitKey(SOURCE, log, commit), bytes);
    },
    /** One commit of `count` rows. `eventTime` and `own` are SQL over the row's number, `i`. */
    importRows: (count: number, eventTime: string, own: string, order = 'i') =>
      withWorkspace(store.scratch, async (workspace) => {
        const header = nextHeader('import', count);
        const query = `SELECT epoch_ms((${eventTime})::BIGINT) AS ${SYSTEM.eventTime}, ${SYSTEM.eventTime} AS ${SYSTEM.knownTime},
            i AS ${SYSTEM.seq}, 'counted' AS ${SYSTEM.status}, NULL AS ${SYSTEM.position}, ${header.commit} AS ${SYSTEM.commit},
            1 AS ${SYSTEM.epoch}, epoch_ms(${clock.time}) AS ${SYSTEM.committedAt}, ${own}
          FROM range(${count}) AS rows(i) ORDER BY ${order}`;
        const file = await writeHistoryFile(workspace, query, header);
        await objects.create(commitKey(SOURCE, 'import', header.commit), { file });
      }),
    /** Stores the live files from `first` to `last` as one, and deletes those that it covers. */
    async replace(workspace, log: string, first: number, last: number, { sql = '', note = true } = {}) {
      const only = (file) => file.first >= first && file.last <= last;
      const files = await stageListed(workspace, objects, (await listLiveFiles(objects, SOURCE, log)).filter(only));
      const query = `FROM ${await relationOf(workspace, files, columns)} ${sql}`;
      const file = await writeHistoryFile(workspace, query, { ...files.at(-1).header, first, revision: 0 });
      await objects.put(commitKey(SOURCE, log, first, last), { file });
      if (note) await noteFile(objects, SOURCE, { log, first, last });
      const live = new Set((await listLiveFiles(objects, SOURCE, log)).map(({ key }) => key));
      await objects.delete(
        (await listAllFiles(objects, SOURCE, log)).map(({ key }) => key).filter((key) => !live.has(key)),
      );
    },
  };
}

/** `before` is awaited ahead of each call, and may throw. */
export function metered(objects, before = (_method: string, ..._args): unknown => undefined) {
  const used = { requests: 0, bytes: 0, keys: 0 };
  const wrap =
    (method: string) =>
    async (...args) => {
      await before(method, ...args);
      const result = await objects[method](...args);
      used.requests++;
      if (method === 'get') used.bytes += result?.length ?? 0;
      if (method === 'download' && result) used.bytes += (await objects.get(args[0])).length;
      if (method === 'list') used.keys += result.length;
      return result;
    };
  const methods = ['get', 'download', 'put', 'create', 'delete', 'list', 'folders'];
  return { used, objects: Object.fromEntries(methods.map((method) => [method, wrap(method)])) as typeof objects };
}
