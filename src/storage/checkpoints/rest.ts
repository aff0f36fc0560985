/** The part of history that a checkpoint does not stand for. */
import { SYSTEM } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import { feedOf } from '../../kernel/sources/index.js';
import type { Range } from '../history/filter.js';
import type { Piece } from '../history/keyed-scan.js';
import type { Frontier } from '../history/listing.js';
import { findParts } from '../history/parts.js';
import type { ObjectStore } from '../ports.js';
import type { Checkpoint } from './series.js';

/** Records within the frontier, whose event and known times are before these. */
export interface Limits {
  readonly frontier: Frontier;
  readonly eventTime: number;
  readonly knownTime: number;
}

const withinSql = (column: string, { from, to }: Range): string[] => [
  ...(Number.isFinite(from) ? [`epoch_ms(${column}) >= ${from}`] : []),
  ...(Number.isFinite(to) ? [`epoch_ms(${column}) < ${to}`] : []),
];

/** Exactly the records within `limits` that the checkpoint leaves out, each once. */
export function restOf(
  objects: ObjectStore,
  view: ViewPlan,
  checkpoint: Checkpoint | undefined,
  limits: Limits,
): Promise<Piece[]> {
  const select = async (commits: { frontier: Frontier; after?: Frontier }, eventTime: Range, knownTime: Range) => {
    const { parts } = await findParts(objects, view.source.name, { ...commits, eventTime, knownTime });
    const tests = [...withinSql(feedOf(view).eventTime, eventTime), ...withinSql(SYSTEM.knownTime, knownTime)];
    return { parts, where: ['true', ...tests].join(' AND ') };
  };
  const upTo = (to: number): Range => ({ from: -Infinity, to });
  const { eventTime, knownTime } = limits;
  const newer = select({ frontier: limits.frontier, after: checkpoint?.frontier }, upTo(eventTime), upTo(knownTime));
  if (!checkpoint) return Promise.all([newer]);
  const { frontier, before } = checkpoint;
  return Promise.all([
    newer,
    select({ frontier }, { from: before, to: eventTime }, upTo(knownTime)),
    select({ frontier }, upTo(before), { from: before, to: knownTime }),
  ]);
}
