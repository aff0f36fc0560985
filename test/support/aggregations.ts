/** Calls of every registered aggregation, so that tests take up a new one by themselves. */
import { typesTaken } from '../../src/kernel/aggregations/aggregation.js';
import { AGGREGATIONS } from '../../src/kernel/aggregations/index.js';

export interface Call {
  fn: string;
  column: string | null;
  /** As a feature file has it, with these options besides its own. */
  text(options: string): string;
}

/** For each aggregation, a call on each of `columns` that it takes. `columns` gives types by name. */
export function callsByAggregation(columns: Record<string, string>): Call[][] {
  return AGGREGATIONS.map((aggregation) => {
    const { name, takes, isColumnOptional, parameter } = aggregation;
    const { argument, options: own = {} } = parameter?.example ?? {};
    const taken = Object.keys(columns).filter((column) => typesTaken(aggregation).includes(columns[column]));
    return [...(takes === 'none' || isColumnOptional ? [null] : []), ...taken].map((column) => {
      const head = [column ?? [], argument ?? []].flat().map((value) => `${JSON.stringify(value)}, `);
      return {
        fn: name,
        column,
        text: (options) => `hw.${name}(${head.join('')}{ ...${JSON.stringify(own)}, ${options} })`,
      };
    });
  });
}
