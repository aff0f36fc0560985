export const MATERIALIZED_PREFIX = 'materialized/';
export const FEATURE_TIME = 'feature_ts';
export const DATE_PARTITION = 'feature_date';

export const materializedPrefix = (view: string): string => `${MATERIALIZED_PREFIX}${view}/`;

/** One file for each UTC day, always under the same name, so writing a day again replaces it whole. */
export function dayKey(view: string, time: number): string {
  return `${materializedPrefix(view)}${DATE_PARTITION}=${new Date(time).toISOString().slice(0, 10)}/rows.parquet`;
}

/** Apart from the rows, so that other engines can read their whole folder. */
export const progressKey = (view: string): string => `checkpoints/materialize/${view}.json`;
