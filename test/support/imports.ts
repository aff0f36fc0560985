/** Reads the import graph of the source, and finds where it breaks the rules in docs/architecture.md. */
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { globSync } from 'tinyglobby';

/** Lowest first. Each may import only those before it. */
export const LAYERS = [
  'src/kernel',
  'src/definitions',
  'src/index.ts',
  'src/storage',
  'src/formats',
  'src/pipeline',
  'src/extensions',
  'src/operations',
  'src/adapters',
  'src/apps',
  'functions',
  'infra',
];

/** `to` is a path from the project's root, or a package's name. */
export interface Import {
  from: string;
  to: string;
}

/** Imports of types, and those that wait until they are needed, count like any other. */
export function importsOf(from: string, text: string): Import[] {
  const found = text.matchAll(/^(?:import|export)\s(?:[^'`;]*\sfrom\s)?'([^']+)';|\bimport\(\s*'([^']+)'/gm);
  return [...found].map(([, fixed, lazy]) => {
    const name = fixed ?? lazy;
    const isFile = name.startsWith('.');
    return { from, to: isFile ? path.posix.join(path.posix.dirname(from), name).replace(/\.js$/, '.ts') : name };
  });
}

export const projectImports = (): Import[] =>
  globSync('{src,functions,infra}/**/*.ts').flatMap((file) => importsOf(file, readFileSync(file, 'utf8')));

const isFile = (name: string) => name.endsWith('.ts');
const layerOf = (file: string) => LAYERS.findIndex((layer) => `${file}/`.startsWith(`${layer}/`));
const spell = ({ from, to }: Import) => `${from} imports ${to}`;

/** Also names the imports of a file that is in no layer. */
export const upwardImports = (imports: Import[]): string[] =>
  imports.filter(({ from, to }) => layerOf(from) < 0 || (isFile(to) && layerOf(to) > layerOf(from))).map(spell);

/** The packages that `folder` imports. */
export const packagesOf = (imports: Import[], folder: string): string[] => [
  ...new Set(imports.filter(({ from, to }) => from.startsWith(`${folder}/`) && !isFile(to)).map(({ to }) => to)),
];

/** The imports that tie the folders and files of any one folder in a circle. */
export function circularImports(imports: Import[]): string[] {
  const links = imports
    .filter(({ to }) => isFile(to))
    .map((each) => {
      const [from, to] = [each.from.split('/'), each.to.split('/')];
      const depth = from.findIndex((part, index) => part !== to[index]) + 1;
      return { each, from: from.slice(0, depth).join('/'), to: to.slice(0, depth).join('/') };
    });
  const reachOf = (start: string) => {
    const reached = new Set([start]);
    for (const node of reached) for (const { from, to } of links) if (from === node) reached.add(to);
    return reached;
  };
  const reaches = new Map([...new Set(links.map(({ to }) => to))].map((node) => [node, reachOf(node)]));
  return links.filter(({ from, to }) => reaches.get(to).has(from)).map(({ each }) => spell(each));
}
