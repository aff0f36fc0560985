/** Where a change sits in its database's own log, as a Debezium `source` block gives it. */

/** Decimal digits with no leading zero: log positions can pass 2^53. */
type Whole = string;

interface PostgresPlace {
  /** The commit before this change's transaction. Null until the connector has streamed one. */
  readonly commit: Whole | null;
  readonly lsn: Whole | null;
}

interface MySqlPlace {
  /** The binlog's base name, and its number. */
  readonly log: string;
  readonly file: Whole;
  readonly pos: Whole;
  readonly row: Whole;
  /** The server that made the change. */
  readonly server?: Whole;
  /** A server's UUID, and the number of its transaction. */
  readonly gtid?: readonly [string, Whole];
}

export type Place = PostgresPlace | MySqlPlace;

function whole(raw: unknown): Whole | null {
  const text = typeof raw === 'number' || typeof raw === 'string' || typeof raw === 'bigint' ? String(raw) : '';
  return /^0*(\d{1,30})$/.exec(text)?.[1] ?? null;
}

const compareWhole = (a: Whole, b: Whole): number => a.length - b.length || (a < b ? -1 : Number(a > b));

function postgresPlace({ sequence, lsn }: Record<string, unknown>): PostgresPlace | null {
  const text = Array.isArray(sequence) ? JSON.stringify(sequence) : sequence;
  const parts = typeof text === 'string' ? /^\[\s*"?(\w*)"?\s*,\s*"?(\w*)"?\s*\]$/.exec(text) : null;
  const place = { commit: whole(parts?.[1]), lsn: whole(parts?.[2]) ?? whole(lsn) };
  return place.commit === null && place.lsn === null ? null : place;
}

function mySqlPlace(source: Record<string, unknown>): MySqlPlace | null {
  const name = typeof source.file === 'string' ? /^(.{0,200})\.(\d{1,30})$/.exec(source.file) : null;
  const pos = whole(source.pos);
  if (!name || pos === null) return null;
  const server = whole(source.server_id);
  const gtid = typeof source.gtid === 'string' ? /^([\w:-]{1,100}):(\d{1,30})$/.exec(source.gtid) : null;
  return {
    log: name[1]!,
    file: whole(name[2])!,
    pos,
    row: whole(source.row) ?? '0',
    // A snapshot says server 0.
    ...(server !== null && server !== '0' && { server }),
    ...(gtid && { gtid: [gtid[1]!, whole(gtid[2])!] }),
  };
}

export const placeOf = (source: Record<string, unknown>): Place | null => mySqlPlace(source) ?? postgresPlace(source);

export const isMySql = (place: Place): place is MySqlPlace => 'file' in place;

const compareBinlog = (a: MySqlPlace, b: MySqlPlace): number =>
  compareWhole(a.file, b.file) || compareWhole(a.pos, b.pos) || compareWhole(a.row, b.row);

/** Orders two streamed changes of one row, given how their commit times compare. Undefined if the places cannot. */
export function compareStreamed(a: Place, b: Place, byTime: number): number | undefined {
  if (isMySql(a) && isMySql(b)) {
    if (a.gtid && a.gtid[0] === b.gtid?.[0]) return compareWhole(a.gtid[1], b.gtid[1]) || compareBinlog(a, b);
    // After a failover, the new server's binlog has numbers of its own.
    const failedOver = a.log !== b.log || (a.server !== undefined && b.server !== undefined && a.server !== b.server);
    return (failedOver ? byTime : 0) || compareBinlog(a, b);
  }
  if (isMySql(a) || isMySql(b)) return undefined;
  // A restarted connector may send a change again after another commit, or after none.
  if (a.lsn !== null && a.lsn === b.lsn && byTime === 0) return 0;
  const byCommit = a.commit !== null && b.commit !== null ? compareWhole(a.commit, b.commit) : 0;
  // A row is locked until its change commits, so its own changes are in `lsn` order too.
  return byCommit || (a.lsn !== null && b.lsn !== null ? compareWhole(a.lsn, b.lsn) : undefined);
}

function reachOf({ commit, lsn }: PostgresPlace): Whole {
  return commit !== null && (lsn === null || compareWhole(commit, lsn) > 0) ? commit : lsn!;
}

/** Compares how far the log had surely got at each place. Undefined if they are not in one log. */
export function compareReach(a: Place, b: Place): number | undefined {
  if (isMySql(a) && isMySql(b)) return a.log === b.log ? compareBinlog(a, b) : undefined;
  return isMySql(a) || isMySql(b) ? undefined : compareWhole(reachOf(a), reachOf(b));
}
