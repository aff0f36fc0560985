import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { compileFunction } from 'node:vm';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { definitionsOf } from '../../support/project.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page: string) => readFileSync(page, 'utf8');

function anchorsOf(page: string): string[] {
  const headings = textOf(page).match(/^#+ .*/gm);
  return headings.map((heading) =>
    heading
      .replace(/^#+ /, '')
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test.each(pages)('the links in %s lead somewhere', (page) => {
  const links = [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)];
  const broken = links.filter(([, file, anchor]) => {
    const target = file ? path.join(path.dirname(page), file) : page;
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

const featureFiles = pages.flatMap((page) =>
  [...textOf(page).matchAll(/```ts\n(import [^;]* from 'headwater';\n.*?)```/gs)].map(([, code]) => [page, code]),
);

test.each(featureFiles)('a feature file in %s loads', async (_, code) => {
  expect((await definitionsOf(code)).catalog.sources.size).toBeGreaterThan(0);
});

test('the aggregation in CONTRIBUTING.md runs', () => {
  const [, contents] = /```ts\n(.*?)```/s.exec(textOf('CONTRIBUTING.md'));
  const stdin = { contents, loader: 'ts', resolveDir: 'src/kernel/aggregations' };
  const module = { exports: {} };
  compileFunction(buildSync({ stdin, bundle: true, format: 'cjs', write: false }).outputFiles[0].text, ['module'])(
    module,
  );
  const { state, result } = module.exports.SPREAD;
  expect(result([3, -1, 7].reduce(state().add, state().empty()))).toBe(8);
});
