/** Reads the labels that were sent with a job, and stores them. A large Parquet file is read in ranges of rows. */
import type { InputFile } from '../../../../formats/files/inputs.js';
import { HeadwaterError } from '../../../../kernel/errors.js';
import type { Workspace } from '../../../../storage/duckdb/workspace.js';
import { planned, type Stage, type Step } from '../../../jobs/job.js';
import { fetchRows, openParquetObject, type RowRange, rowRanges } from '../../../jobs/row-ranges.js';
import { withStepWorkspace } from '../../../jobs/workspace.js';
import { type Basis, draftOf, plansOf, writeLabels } from '../../dataset/draft.js';
import { readLabelFiles } from '../../dataset/label-files.js';
import { labelKeys, type Recipe, workKey } from '../../dataset/manifest.js';
import { invalid, type TrainingOptions } from '../../dataset/request.js';
import type { WaitingLabels } from '../training-job.js';
import type { Settings } from './plan.js';
import { labelsPerFile, planSurvey } from './survey.js';

interface Plan {
  readonly basis: Basis;
  readonly options: TrainingOptions;
  readonly settings: Settings;
  readonly labels: WaitingLabels;
  readonly time: string | number;
  readonly labelFiles: number;
}

/** With no range, it reads all the labels. */
interface Task {
  readonly file: number;
  readonly range?: RowRange;
}

/** Each range must be read by the same rules, so none may guess them from its own text. */
const NO_GUESSES = { decimal: '.', dateOrder: 'ymd' } as const;

async function fetchLabels(step: Step, workspace: Workspace, { id, name }: WaitingLabels, range?: RowRange) {
  if (range) return { name, path: await fetchRows(step, workspace, range), rows: range } satisfies InputFile;
  const path = workspace.file('labels');
  if (await step.store.objects.download(workKey(id, name), path)) return { name, path } satisfies InputFile;
  throw new HeadwaterError('not_found', `Upload ${id} holds nothing. PUT the labels to its url first.`);
}

export const LABELS: Stage<Plan, Task, Recipe> = {
  name: 'labels',
  run: (step, { basis, options, labels, time, labelFiles }, { file, range }) =>
    withStepWorkspace(step, async (workspace) => {
      const plans = await plansOf(step.store, basis);
      const files = { files: [await fetchLabels(step, workspace, labels, range)], read: range && NO_GUESSES };
      const table = await readLabelFiles(workspace, plans.set, files, time);
      const draft = await draftOf(workspace, basis, plans, table, options);
      // Every attempt has the same rows, but later tasks fetch them by byte range, so the first file must stay.
      const key = labelKeys({ id: basis.id, labelFiles })[file]!;
      await step.store.objects.create(key, { file: await writeLabels(workspace, draft, range?.from) });
      return draft.recipe;
    }),
  finish(step, { settings, labelFiles }, recipes) {
    if (new Set(recipes.map(({ columns, inputs }) => JSON.stringify([columns, inputs]))).size > 1) {
      throw invalid("A JSON column of the labels has different types in different rows. Give it one of Parquet's own.");
    }
    const recipe = {
      ...recipes[0]!,
      ...(labelFiles > 1 && { labelFiles }),
      rows: recipes.reduce((sum, { rows }) => sum + rows, 0),
      warnings: [...new Set(recipes.flatMap(({ warnings }) => warnings))],
    };
    return planSurvey(step, recipe, settings);
  },
};

export async function planLabels(step: Step, plan: Omit<Plan, 'labelFiles'>) {
  // What is not Parquet is left to the reader, which says what is wrong with it.
  const file = await openParquetObject(step, workKey(plan.labels.id, plan.labels.name));
  const ranges = file ? rowRanges(file, labelsPerFile(step, file.rowBytes)) : [];
  const tasks = ranges.length > 1 ? ranges.map((range, file) => ({ file, range })) : [{ file: 0 }];
  return planned(LABELS, { ...plan, labelFiles: tasks.length }, tasks);
}
