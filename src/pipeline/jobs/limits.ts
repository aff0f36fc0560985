/** What one step of a job may use, and how its tasks are sized from that. */

const MIB = 2 ** 20;

export interface StepLimits {
  /** For a step's data. The process takes `RUNTIME_MIB` more. */
  readonly memoryBytes: number;
  readonly diskBytes: number;
  /** Makes tasks smaller than the limits would: the most stored bytes that one reads. */
  readonly taskBytes?: number;
}

/** The size of a job's Lambdas. It is the most memory that a new account allows. */
export const WORKER = { memoryMib: 3008, diskMib: 10_240 } as const;

/** Kept back for Node and DuckDB themselves. */
export const RUNTIME_MIB = 150;

export function limitsOfMachine(memoryMib: number, diskMib: number): StepLimits {
  return { memoryBytes: (memoryMib - RUNTIME_MIB) * MIB, diskBytes: diskMib * MIB };
}

export const WORKER_LIMITS = limitsOfMachine(WORKER.memoryMib, WORKER.diskMib);

/** The most slices that a caller may ask for, and that a backfill is cut into for speed alone. */
export const MAX_SLICES = 2500;

export interface Budget {
  /** DuckDB's memory, and what it may spill to disk past that. */
  readonly sqlBytes: number;
  readonly spillBytes: number;
  /** The memory for rows that JavaScript holds. */
  readonly heldBytes: number;
  /** A task is planned to read this much Parquet, which takes several times as much once it is unpacked and sorted. */
  readonly taskBytes: number;
  /** The most that a task may fetch, when its input cannot be cut as planned. */
  readonly fetchBytes: number;
  /** The largest result that one task can join into a single file, which it holds twice. */
  readonly fileBytes: number;
}

export function budgetOf({ memoryBytes, diskBytes, taskBytes = Infinity }: StepLimits): Budget {
  return {
    sqlBytes: Math.floor(memoryBytes / 2),
    spillBytes: Math.floor(diskBytes * 0.6),
    heldBytes: Math.floor(memoryBytes / 2),
    taskBytes: Math.floor(Math.min(taskBytes, diskBytes / 8, memoryBytes / 4)),
    fetchBytes: Math.floor(diskBytes * 0.3),
    fileBytes: Math.floor(diskBytes * 0.47),
  };
}

/** Cuts a list, in order, into runs whose weights add up to `most` or less. A heavier item is a run of its own. */
export function runsOf<T>(items: readonly T[], weigh: (item: T) => number, most: number): T[][] {
  const runs: T[][] = [];
  let room = -1;
  for (const item of items) {
    const weight = weigh(item);
    if (weight > room) {
      runs.push([]);
      room = most;
    }
    runs.at(-1)!.push(item);
    room -= weight;
  }
  return runs;
}

export const upTo = (count: number): number[] => [...Array(count).keys()];
