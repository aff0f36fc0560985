import { InvalidArgumentError, Option } from 'commander';
import { isSupervised } from './supervisor.js';

const DEFAULT_PORT = 7400;

export function portOption(): Option {
  return new Option('--port <number>', 'the port, or 0 for any free one').default(DEFAULT_PORT).argParser((text) => {
    if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
    throw new InvalidArgumentError('Give a number from 0 to 65535.');
  });
}

/** Resolves at the first Ctrl-C or SIGTERM. A second one ends the process at once. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    // A supervisor passes on the signal that a terminal has already sent to both, and itself acts on a second one.
    for (const signal of ['SIGINT', 'SIGTERM']) process[isSupervised() ? 'on' : 'once'](signal, () => resolve());
  });
}
