/** Everything in a scratch folder is named for its process, so that what a killed one left can be told and deleted. */
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { DAY_MS } from '../../kernel/time.js';
import { uniqueToken } from './token.js';

/** A process id, then its namespace and its start, as ids are used again. Both are 0 where the system does not tell. */
const NAME = /^headwater-(\d+)-(\d+)\.(\d+)-/;
/** As release 0.1.0 named things, some with a process id. */
const OLD_NAME = /^headwater-(?:(\d+)-)?|^transfer-/;

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function statusOf(pid: number | 'self') {
  const status = attempt(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  const fields = status?.slice(status.lastIndexOf(')') + 2).split(' ');
  return fields && { isZombie: fields[0] === 'Z', start: fields[19] };
}

let own: { readonly namespace: string; readonly start: string } | undefined;

function ownProcess() {
  own ??= {
    namespace: String(attempt(() => statSync('/proc/self/ns/pid').ino) ?? 0),
    start: statusOf('self')?.start ?? '0',
  };
  return own;
}

/** A path in the folder that nothing else has. */
export function scratchPath(scratch: string): string {
  const { namespace, start } = ownProcess();
  return path.join(scratch, `headwater-${process.pid}-${namespace}.${start}-${uniqueToken()}`);
}

/** Shows that this process has work under way, even while it has no files. The returned function ends that. */
export function markBusy(scratch: string): () => void {
  const mark = scratchPath(scratch);
  attempt(() => mkdirSync(mark, { recursive: true }));
  return () => attempt(() => rmSync(mark, { recursive: true }));
}

function isRunning(pid: number, start = '0'): boolean {
  const status = statusOf(pid);
  if (status) return !status.isZombie && (start === '0' || start === status.start);
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

export interface ScratchEntry {
  readonly path: string;
  /** Its process, if that is known to be running. */
  readonly pid?: number;
}

/**
 * Deletes what dead processes left, and returns the rest. What has no process that can be asked after, such as another
 * container's, goes after a day. A folder that `isShared` with other programs loses only what `scratchPath` named.
 */
export function clearScratch(scratch: string, { isShared = false } = {}): ScratchEntry[] {
  return (attempt(() => readdirSync(scratch)) ?? []).flatMap((name): ScratchEntry[] => {
    const match = NAME.exec(name) ?? (isShared ? null : OLD_NAME.exec(name));
    if (!match) return [];
    const entry = path.join(scratch, name);
    const [, pid, namespace = ownProcess().namespace, start] = match;
    if (pid !== undefined && namespace === ownProcess().namespace) {
      if (isRunning(Number(pid), start)) return [{ path: entry, pid: Number(pid) }];
    } else if (Date.now() - (attempt(() => statSync(entry).ctimeMs) ?? 0) <= DAY_MS) return [{ path: entry }];
    const isGone = attempt(() => rmSync(entry, { recursive: true, force: true }) ?? true);
    return isGone ? [] : [{ path: entry }];
  });
}
