/** The checkpoint of a view whose records are never taken back: a seed for each key. */
import { SeedShape } from '../../kernel/offline/seeds.js';
import type { ViewPlan } from '../../kernel/plan.js';
import type { Value } from '../../kernel/values.js';
import { CHUNK_ROWS, transpose, type Workspace } from '../duckdb/workspace.js';
import { entriesSql } from '../history/feed.js';

/**
 * A checkpoint's rows as entries, with `key0`, `key1`, ... and `seed`. Each has the times of its key's newest event,
 * so it counts wherever the events that it stands for do.
 */
export function seedsSql(view: ViewPlan, rows: string): string {
  const keys = view.keys.map((_, index) => `_hw_key${index} AS key${index}, `).join('');
  return `SELECT ${keys}newest AS event, newest AS known, seed FROM (${rows})`;
}

export const seedBytes = (seed: string): Uint8Array => Buffer.from(seed, 'base64');

/** A query for the rows of a checkpoint that stands for those of `earlier`, and for the records of `history`. */
export async function mergeStates(workspace: Workspace, view: ViewPlan, history: string, earlier?: string) {
  const shape = new SeedShape(view);
  const keys = view.keys.map(({ type }, index) => ({ name: `_hw_key${index}`, type }));
  const names = view.keys.map((_, index) => `key${index}`);
  const entries = `SELECT *, NULL::VARCHAR AS seed FROM (${entriesSql(view, history)})`;
  const isSameKey = (left: string, right: string) =>
    ['true', ...names.map((name) => `${left}${name} = ${right}${name}`)].join(' AND ');
  const seeds =
    earlier && `FROM (${seedsSql(view, earlier)}) AS old SEMI JOIN (${entries}) AS new ON ${isSameKey('old.', 'new.')}`;
  const inputs = shape.slots.map(({ input, state }) =>
    state.needs === 'presence' ? `nullif(input${input} IS NOT NULL, false)` : `input${input}`,
  );
  const sorted = `SELECT event, known, seq, seed, ${[...names, ...inputs].join(', ')}
    FROM (${entries} ${seeds ? `UNION ALL BY NAME ${seeds}` : ''}) ${names.length > 0 ? `ORDER BY ${names.join(', ')}` : ''}`;

  const writer = await workspace.createTable('seeds', [
    ...keys,
    { name: 'newest', type: 'int' },
    { name: 'seed', type: 'string' },
  ]);
  let rows: Value[][] = [];
  let current: { key: Value[]; newest: number; states: unknown[] } | undefined;
  const finishKey = () => {
    if (!current) return;
    const { key, newest, states } = current;
    rows.push([...key, newest, Buffer.from(shape.encode(states, newest)).toString('base64')]);
    if (rows.length < CHUNK_ROWS) return;
    writer.append(transpose(rows));
    rows = [];
  };
  try {
    for await (const [events, knowns, seqs, stored, ...values] of workspace.columns(sorted)) {
      const keyColumns = values.splice(0, keys.length);
      for (let row = 0; row < events!.length; row++) {
        if (!current?.key.every((part, index) => part === keyColumns[index]![row])) {
          finishKey();
          current = { key: keyColumns.map((column) => column[row]!), newest: -Infinity, states: shape.empty() };
        }
        const order = { event: events![row] as number, known: knowns![row] as number, seq: seqs![row] as number };
        const seed = stored![row] === null ? undefined : shape.decode(seedBytes(stored![row] as string));
        const { states } = current;
        current.newest = Math.max(current.newest, order.event);
        for (let place = 0; place < states.length; place++) {
          const [{ state }, value] = [shape.slots[place]!, values[place]![row]!];
          if (seed) states[place] = state.merge(states[place], seed[place]);
          else if (value !== null) states[place] = state.add(states[place], value, order);
        }
      }
    }
    finishKey();
    writer.append(transpose(rows));
  } finally {
    writer.close();
  }
  const changed = `SELECT *, false AS _hw_shared FROM ${writer.table}`;
  if (!earlier) return changed;
  return `${changed} UNION ALL BY NAME
    FROM (${earlier}) AS old ANTI JOIN ${writer.table} AS new ON ${isSameKey('old._hw_', 'new._hw_')}`;
}
