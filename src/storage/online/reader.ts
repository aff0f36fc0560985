import { decodeHead } from '../../kernel/online/codec.js';
import { type PageRequest, type Question, Reading } from '../../kernel/online/evaluation.js';
import type { Value } from '../../kernel/values.js';
import type { OnlineStore } from '../ports.js';
import { ValueCache } from './cache.js';
import { itemKey } from './keys.js';
import { readPages } from './pages.js';

export interface KeyRead {
  readonly question: Question;
  /** The generation's prefix. */
  readonly prefix: string;
  /** Undefined for a null key, which reads as empty. */
  readonly key: string | undefined;
}

export type ReadOutcome =
  | { readonly values: Value[][]; readonly unknownKeys: number }
  /** The state has moved on: ask again, for no earlier than this time. */
  | { readonly retryFrom: number };

/** Reads all the keys together: one round trip for their heads, and at most two more for pages. */
export async function readState(online: OnlineStore, reads: readonly KeyRead[]): Promise<ReadOutcome> {
  const itemKeys = reads.map(({ prefix, key }) => key && itemKey(prefix, key));
  const places = new Map<string | undefined, number>();
  for (const key of itemKeys) if (key && !places.has(key)) places.set(key, places.size);
  const items = places.size > 0 ? await online.get([...places.keys()] as string[]) : [];
  const memory = ValueCache.of(online);

  const values: Value[][] = [];
  const unfinished: { index: number; reading: Reading; data?: Uint8Array; newest?: number }[] = [];
  let requests: (PageRequest & { prefix: string })[] = [];
  const ask = (prefix: string, more: readonly PageRequest[]): void => {
    for (const request of more) requests.push({ ...request, prefix });
  };
  for (let index = 0; index < reads.length; index++) {
    const { question, prefix } = reads[index]!;
    const data = items[places.get(itemKeys[index]) ?? -1]?.data;
    const recalled = data && memory.recall(itemKeys[index]!, data, question);
    values.push(recalled ?? []);
    if (recalled) continue;
    const reading = new Reading(question);
    const head = data && decodeHead(question.shape, data);
    if (head && head.horizon > question.at) return { retryFrom: head.horizon };
    if (head) ask(prefix, reading.visit(head.branches.length > 0 ? [...head.cells, ...head.branches] : head.cells));
    unfinished.push({ index, reading, data, newest: head?.newest });
  }
  while (requests.length > 0) {
    const asked = requests;
    const pages = await readPages(online, asked);
    if (!pages) return { retryFrom: -Infinity };
    requests = [];
    for (const [index, { prefix, receive }] of asked.entries()) ask(prefix, receive(pages[index]!));
  }
  for (const { index, reading, data, newest = 0 } of unfinished) {
    const { question } = reads[index]!;
    values[index] = reading.values();
    if (data && reading.isSettled && question.isStepped)
      memory.keep(itemKeys[index]!, { head: data, question, newest, values: values[index] });
  }
  return { values, unknownKeys: items.filter((item) => !item).length };
}
