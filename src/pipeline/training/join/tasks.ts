/** Splits a set's work by view, so that a view looked up under several keys is still read and swept once. */
import { needsDerived } from '../../../kernel/derive.js';
import { dependsOnOrder } from '../../../kernel/offline/sweep.js';
import type { FeaturePlan, LookupPlan, SetPlan, ViewPlan } from '../../../kernel/plan.js';
import type { TypeDescriptor } from '../../../kernel/types/descriptor.js';
import { typeOf } from '../../../kernel/types/index.js';

export interface TaskInput {
  /** The view's input number. */
  readonly index: number;
  /** Its features need only know which records have it, so it is read as a bool. */
  readonly isPresence: boolean;
  /** How the sweep holds it. */
  readonly columnar: TypeDescriptor['columnar'];
}

export interface ViewTask {
  readonly view: ViewPlan;
  readonly lookups: readonly LookupPlan[];
  /** Only those that the lookups need. */
  readonly features: readonly FeaturePlan[];
  /** Leaves out an input that counts every record, as there is nothing to read for it. */
  readonly inputs: readonly TaskInput[];
  readonly needsOrder: boolean;
  /** Its entries have a `seed`, which is null unless the entry is from a checkpoint. */
  readonly isSeeded?: boolean;
}

/** The column that holds one of a view's stored features in a sweep's results. */
export const featureColumn = (view: ViewPlan, feature: FeaturePlan): string =>
  `feature${view.features.indexOf(feature)}`;

export const keyColumns = ({ view }: ViewTask): string[] => view.keys.map((_, index) => `key${index}`);

export function storedFeaturesOf(lookup: LookupPlan): readonly FeaturePlan[] {
  const { features } = lookup.view;
  return needsDerived(lookup) ? features : lookup.outputs.map(({ index }) => features[index]!);
}

function inputsOf(view: ViewPlan, wanted: readonly FeaturePlan[]): TaskInput[] {
  return view.inputs.flatMap(({ column, where }, index): TaskInput[] => {
    const features = wanted.filter(({ input }) => input === index);
    if (features.length === 0 || (!column && where.length === 0)) return [];
    const isPresence = !column || features.every(({ state }) => state.needs === 'presence');
    return [{ index, isPresence, columnar: typeOf(isPresence ? 'bool' : column.type).columnar }];
  });
}

export function tasksOf(set: SetPlan): ViewTask[] {
  const useful = set.lookups.filter(({ outputs }) => outputs.length > 0);
  return [...new Set(useful.map(({ view }) => view))].map((view) => {
    const lookups = useful.filter((lookup) => lookup.view === view);
    const features = [...new Set(lookups.flatMap(storedFeaturesOf))];
    return { view, lookups, features, inputs: inputsOf(view, features), needsOrder: features.some(dependsOnOrder) };
  });
}
