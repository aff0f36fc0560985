import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const alias = [{ find: /^headwater$/, replacement: fileURLToPath(new URL('src/index.ts', import.meta.url)) }];

const project = (name: string, testTimeout: number, options = {}) => ({
  resolve: { alias },
  test: { name, include: [`test/${name}/**/*.test.ts`], testTimeout, hookTimeout: testTimeout, ...options },
});

export default defineConfig({
  test: {
    projects: [
      // Vitest would leave one of two cores idle.
      project('unit', 180_000, { maxWorkers: availableParallelism() }),
      project('faults', 180_000, { maxWorkers: availableParallelism() }),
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
