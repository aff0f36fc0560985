import { describe, expect, test } from 'vitest';
import { circularImports, importsOf, packagesOf, projectImports, upwardImports } from '../support/imports.js';

describe('the project', () => {
  const imports = projectImports();

  test('imports only from its own layer and those below', () => {
    expect(upwardImports(imports)).toEqual([]);
  });

  test('has no circle between folders, at any depth', () => {
    expect(circularImports(imports)).toEqual([]);
  });

  test('keeps Node and AWS out of the kernel and the definitions', () => {
    expect(packagesOf(imports, 'src/kernel')).toEqual(['fastest-levenshtein']);
    expect(packagesOf(imports, 'src/definitions')).toEqual([]);
  });
});

describe('the check', () => {
  test.each([
    `import { a } from '../apps/a.js';`,
    `import type {\n  A,\n  B,\n} from '../apps/a.js';`,
    `export * from '../apps/a.js';`,
    `import '../apps/a.js';`,
    `const { a } = await import(\n  '../apps/a.js'\n);`,
  ])('finds %j in the kernel', (text) => {
    expect(upwardImports(importsOf('src/kernel/k.ts', text))).toEqual(['src/kernel/k.ts imports src/apps/a.ts']);
  });

  test('finds a folder that is in no layer', () => {
    expect(upwardImports([{ from: 'src/misc/a.ts', to: 'src/kernel/k.ts' }])).toHaveLength(1);
  });

  test('finds a circle of folders whose files make none', () => {
    const link = (from, to) => ({ from: `src/apps/${from}.ts`, to: `src/apps/${to}.ts` });
    const chain = [link('a/1', 'b/1'), link('b/2', 'c/1')];
    expect(circularImports(chain)).toEqual([]);
    expect(circularImports([...chain, link('c/2', 'a/2')])).toHaveLength(3);
  });
});
