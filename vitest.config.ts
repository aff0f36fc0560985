import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const alias = [{ find: /^headwater$/, replacement: fileURLToPath(new URL('src/index.ts', import.meta.url)) }];

const project = (name: string, testTimeout: number, options = {}) => ({
  resolve: { alias },
  test: { name, include: [`test/${name}/**/*.test.ts`], testTimeout, hookTimeout: testTimeout, ...options },
});

const workers = {
  // Vitest would leave one of two cores idle.
  maxWorkers: availableParallelism(),
  // With more room for young objects, most die before the collector has to copy them.
  execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=64'],
};

export default defineConfig({
  test: {
    projects: [
      project('unit', 180_000, {
        ...workers,
        // A worker loads each module once, for all its files. So these tests may not use `vi.mock`.
        isolate: false,
        tags: [{ name: 'slow', description: 'Many seeds, large inputs, or whole commands in child processes.' }],
        // The CDK's own validator only prints warnings, and takes seconds to start. cfn-lint checks the templates.
        env: { CDK_VALIDATION: 'false' },
        restoreMocks: true,
        unstubEnvs: true,
        unstubGlobals: true,
      }),
      project('faults', 180_000, workers),
      project('emulator', 600_000, {
        fileParallelism: false,
        sequence: { groupOrder: 1 },
        globalSetup: 'test/support/emulator/global-setup.ts',
        setupFiles: 'test/support/emulator/each-file.ts',
      }),
      project('interop', 900_000, { fileParallelism: false, sequence: { groupOrder: 2 } }),
    ],
  },
});
