/**
 * Runs a server in a child process. Some faults end or freeze a process before it can say why: a mapped file that
 * changes under it, or a function that takes all the memory or never returns.
 */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import path from 'node:path';
import { HeadwaterError } from '../../kernel/errors.js';
import { warn } from './output.js';

const MARK = 'HEADWATER_SUPERVISED';
const HEARTBEAT_MS = 1000;
const BEATS_UNTIL_FROZEN = 10;
const ENDLESS = 'A function in the feature file may never return. If this lasts, press Ctrl-C and correct it.';

export const isSupervised = (): boolean => process.env[MARK] === '1' && process.send !== undefined;

function reportToSupervisor(): void {
  // Whoever killed the supervisor meant to kill the server.
  const end = () => process.kill(process.pid, 'SIGKILL');
  if (!process.connected) end();
  process.on('disconnect', end);
  setInterval(() => process.send?.('alive', () => undefined), HEARTBEAT_MS).unref();
  process.channel?.unref();
}

function crashError(signal: NodeJS.Signals, dataFolder: string): HeadwaterError {
  const online = JSON.stringify(path.resolve(dataFolder, 'online'));
  const memory = 'It may have run out of memory: look for a function in the feature file that keeps growing.';
  const damage = `If the files in ${online} were changed under it, delete that folder and run "headwater rebuild".`;
  const causes = signal === 'SIGKILL' ? [memory] : signal === 'SIGABRT' ? [memory, damage] : [damage];
  return new HeadwaterError(
    'unavailable',
    `The server was ended by ${signal}. Accepted records are safe in history. ${causes.join(' ')}`,
  );
}

async function superviseChild(dataFolder: string): Promise<void> {
  const child = fork(process.argv[1]!, process.argv.slice(2), { env: { ...process.env, [MARK]: '1' } });
  let missedBeats = 0;
  let stoppedBy: NodeJS.Signals | undefined;
  child.on('message', () => {
    missedBeats = 0;
  });
  const watch = setInterval(() => {
    if (++missedBeats === BEATS_UNTIL_FROZEN) warn(`The server has been busy for ${missedBeats} seconds. ${ENDLESS}`);
    if (stoppedBy && missedBeats >= BEATS_UNTIL_FROZEN) child.kill('SIGKILL');
  }, HEARTBEAT_MS);
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      child.kill(stoppedBy ? 'SIGKILL' : signal);
      stoppedBy = signal;
    });
  }
  const [code, signal] = (await once(child, 'exit').finally(() => clearInterval(watch))) as [
    number,
    NodeJS.Signals | null,
  ];
  if (signal && !stoppedBy && signal !== 'SIGINT' && signal !== 'SIGTERM') throw crashError(signal, dataFolder);
  process.exitCode = signal ? 128 + constants.signals[stoppedBy ?? signal] : code;
}

/** Runs this command again as a child, in which it calls `serve`. Under a debugger or a profiler it just calls it. */
export function supervised(dataFolder: string, serve: () => Promise<void>): Promise<void> {
  if (process.execArgv.some((flag) => /^--(?:inspect|cpu-prof|heap-prof|prof)/.test(flag))) return serve();
  if (!isSupervised()) return superviseChild(dataFolder);
  reportToSupervisor();
  return serve();
}
