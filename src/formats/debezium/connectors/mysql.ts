import { type Connector, compareWhole, type Whole, whole } from './connector.js';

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

function placeOf(source: Record<string, unknown>): MySqlPlace | null {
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

const compareBinlog = (a: MySqlPlace, b: MySqlPlace): number =>
  compareWhole(a.file, b.file) || compareWhole(a.pos, b.pos) || compareWhole(a.row, b.row);

function compareStreamed(a: MySqlPlace, b: MySqlPlace, byTime: number): number {
  if (a.gtid && a.gtid[0] === b.gtid?.[0]) return compareWhole(a.gtid[1], b.gtid[1]) || compareBinlog(a, b);
  // After a failover, the new server's binlog has numbers of its own.
  const failedOver = a.log !== b.log || (a.server !== undefined && b.server !== undefined && a.server !== b.server);
  return (failedOver ? byTime : 0) || compareBinlog(a, b);
}

export const mysql: Connector<MySqlPlace> = {
  name: 'mysql',
  sourceFields: ['file', 'pos', 'row', 'gtid', 'server_id'],
  placeOf,
  owns: (place) => 'file' in place,
  compareStreamed,
  compareReach: (a, b) => (a.log === b.log ? compareBinlog(a, b) : undefined),
};
