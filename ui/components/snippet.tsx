import { useState } from 'preact/hooks';
import type { Notation } from '../../src/kernel/types/descriptor.js';
import { typeOf } from '../../src/kernel/types/index.js';
import type { Column } from '../../src/kernel/values.js';
import type { PageProps } from '../pages/page.js';
import { Card, Choice } from './layout.js';

interface SnippetProps {
  /** A set, a view or `view:feature`. */
  readonly name: string;
  /** What a caller supplies. */
  readonly columns: readonly Column[];
  readonly store: PageProps['store'];
}

const shell = (text: string): string => (/^[\w.:=/@-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);

const PLACEHOLDERS: Record<Notation, unknown> = {
  text: 'KEY',
  number: 1,
  bool: true,
  time: '2026-01-05T10:00:00Z',
  json: [],
};

const python = (value: unknown): string => (value === true ? 'True' : JSON.stringify(value));

function snippetsOf({ name, columns, store }: SnippetProps): Record<string, string> {
  const row = Object.fromEntries(columns.map(({ name, type }) => [name, PLACEHOLDERS[typeOf(type).notation]]));
  const pairs = Object.entries(row).map(([key, each]) => shell(`${key}=${Array.isArray(each) ? '[]' : each}`));
  const stack = store.isDeployed ? ['--stack', shell(store.name)] : [];
  const place = store.isDeployed ? `stack: ${JSON.stringify(store.name)}` : `url: "${location.origin}"`;
  const url = `${location.origin}/v1/features/${encodeURIComponent(name)}`;
  const address = store.isDeployed ? `stack=${python(store.name)}` : python(location.origin);
  const fields = Object.entries(row).map(([key, each]) => `${python(key)}: ${python(each)}`);
  return {
    CLI: ['headwater get', shell(name), ...pairs, ...stack].join(' '),
    TypeScript: [
      'import { createClient } from "headwater/client";\n',
      `const store = createClient({ ${place} });`,
      `const features = await store.get(${JSON.stringify(name)}, ${JSON.stringify(row)});`,
    ].join('\n'),
    Python: [
      'from headwater import Client\n',
      `client = Client(${address})`,
      `[features] = client.get_online_features(${python(name)}, [{${fields.join(', ')}}])`,
    ].join('\n'),
    ...(!store.isDeployed && { HTTP: `curl ${shell(url)} --json ${shell(JSON.stringify({ rows: [row] }))}` }),
    'Training set': [
      'headwater training-set',
      shell(name),
      '--labels labels.csv --timestamp at --out training.parquet',
      ...stack,
    ].join(' '),
  };
}

export function Snippet(props: SnippetProps) {
  const snippets = snippetsOf(props);
  const [chosen, choose] = useState('CLI');
  const [copied, setCopied] = useState<string>();
  const text = snippets[chosen]!;
  const copy = () => navigator.clipboard.writeText(text).then(() => setCopied(text));
  return (
    <Card
      title="Use it"
      aside={<Choice label="Way" options={Object.keys(snippets)} {...{ chosen, onChoose: choose }} />}
    >
      <div class="snippet">
        <pre>{text}</pre>
        <button type="button" onClick={copy}>
          {copied === text ? 'Copied' : 'Copy'}
        </button>
      </div>
    </Card>
  );
}
