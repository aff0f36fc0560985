// `npm test`: the unit tests, and the stacks on the emulator.
import { installAndBuild, run } from './ready.mjs';

installAndBuild();
run(
  process.execPath,
  'node_modules/vitest/vitest.mjs',
  'run',
  '--project=unit',
  '--project=faults',
  '--project=emulator',
  ...process.argv.slice(2),
);
