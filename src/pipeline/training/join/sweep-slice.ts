/** Runs the kernel's sweep over a slice of a view's keys: from SQL to typed arrays, and back. */
import { setImmediate } from 'node:timers/promises';
import { ranksOf } from '../../../kernel/offline/frequencies.js';
import { CLEARED_VALUE, type Entries, type InputColumn, sweep } from '../../../kernel/offline/sweep.js';
import { isList, type Scalar } from '../../../kernel/values.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { Buckets, bucketBits, bytesToHold } from './buckets.js';
import type { Coverage } from './coverage.js';
import type { Rows } from './pull.js';
import { type Dictionaries, SliceResults } from './slice-results.js';
import { readSlice, type Slice, type Texts } from './slice-rows.js';
import type { ViewTask } from './tasks.js';

export interface Swept {
  /** Has `slot`, and each of the task's features under its `featureColumn`. A whole slice's is in slot order. */
  readonly table: string;
  /** Of the entries that it was given. Only a whole slice has it. */
  readonly coverage?: Coverage;
}

function dictionariesOf({ view, inputs }: ViewTask, texts: Texts): Dictionaries {
  const entries = inputs.flatMap(({ index, kind, features }) => {
    if (kind !== 'coded') return [];
    const uses = (...names: string[]) => features.some(({ fn }) => names.includes(fn));
    const isJson = isList(view.inputs[index]!.column!.type);
    if (!isJson && !uses('topK', 'lastN', 'approxCountDistinct')) return [];
    const spelt = texts.get(index)!.texts();
    const dictionary: Scalar[] = isJson ? spelt.map((json) => JSON.parse(json)) : spelt;
    return [[index, { dictionary, ranks: uses('topK') ? ranksOf(dictionary) : undefined }] as const];
  });
  return new Map(entries);
}

function entriesOf(task: ViewTask, { keys, columns }: Rows, dictionaries: Dictionaries): Entries {
  const required = (name: string) => columns.get(name) ?? new Float64Array(keys.length).fill(NaN);
  const optional = (name: string) => columns.get(name) ?? null;
  const event = required('event');
  const inputs = new Map<number, InputColumn>(task.features.map(({ input }) => [input, { values: event }]));
  for (const { index } of task.inputs) {
    const values = required(`input${index}`);
    columns.get(`cleared${index}`)?.forEach((mark, row) => {
      if (mark === CLEARED_VALUE) values[row] = mark;
    });
    inputs.set(index, { values, ...dictionaries.get(index) });
  }
  return { keys, event, known: optional('known'), until: optional('until'), seq: optional('seq'), inputs };
}

export async function sweepSlice(
  workspace: Workspace,
  task: ViewTask,
  slice: Slice,
  beforeSweep?: () => void,
): Promise<Swept> {
  const rows = slice.entryCount + slice.probeCount;
  const bits = task.view.keys.length === 0 ? 0 : bucketBits(rows);
  const newBuckets = () => new Buckets(bits, workspace.file('rows'), bytesToHold(rows));
  const [probes, entries] = [newBuckets(), newBuckets()];
  const close = () => {
    probes.close();
    entries.close();
  };
  try {
    const { texts, coverage } = await readSlice(workspace, task, slice, { probes, entries });
    beforeSweep?.();
    const dictionaries = dictionariesOf(task, texts);
    const results = new SliceResults(task, slice);
    for (let bucket = 0; bucket < probes.count; bucket++) {
      const { keys, columns } = probes.rowsOf(bucket);
      if (keys.length === 0) continue;
      const [times, slots] = [columns.get('time')!, columns.get('slot')!];
      const held = entriesOf(task, entries.rowsOf(bucket), dictionaries);
      results.add(slots, sweep(task.features, task.view.ttlMs, held, { keys, times }));
      if (slice.isWhole) coverage.addProbes(keys, bits, bucket, slots);
      // Lets queries that run beside the sweep take their next step, and a server answer its lookups.
      await setImmediate();
    }
    close();
    return { table: await results.write(workspace, texts, dictionaries), ...(slice.isWhole && { coverage }) };
  } finally {
    close();
  }
}
