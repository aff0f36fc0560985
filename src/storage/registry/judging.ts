/** The id and the watermark by which a source's records were judged, which change as its feature file does. */

import type { SourcePlan } from '../../kernel/plan.js';

export interface Judging extends Pick<SourcePlan, 'id' | 'watermarkMs'> {
  /** It holds for commits from this epoch on, until the next. */
  readonly epoch: number;
}

/** Oldest first, and only where something changed. */
export function withJudging(all: readonly Judging[], epoch: number, { id, watermarkMs }: Omit<Judging, 'epoch'>) {
  const last = all.at(-1);
  return last?.id === id && last.watermarkMs === watermarkMs ? all : [...all, { epoch, id, watermarkMs }];
}

/** The first also stands for whatever came before it. */
export const judgingAt = (all: readonly Judging[], epoch: number): Judging | undefined =>
  all.findLast((each) => each.epoch <= epoch) ?? all[0];

export const idColumns = (all: readonly Judging[]): string[] => [...new Set(all.flatMap(({ id }) => id ?? []))];
