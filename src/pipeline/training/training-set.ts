/** Builds a training set on this machine, and records what it used so that it can be built again. */
import type { InputFile } from '../../formats/files/inputs.js';
import type { ReadOptions } from '../../formats/files/types.js';
import { checkOutput } from '../../formats/files/write.js';
import { type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import type { Progress, Store } from '../../storage/store.js';
import { type Draft, newDraft, openDraft, writeLabels } from './dataset/draft.js';
import type { LabelFiles } from './dataset/label-files.js';
import { labelsKey, type Manifest, newId, summaryOf, type TrainingSummary, writePart } from './dataset/manifest.js';
import { together, writeOutput } from './dataset/output.js';
import { recipeToReproduce } from './dataset/reproducible.js';
import { checkSlices, type TrainingOptions } from './dataset/request.js';
import { historyWarnings } from './dataset/warnings.js';
import { featuresAt } from './join/features-at.js';

interface Destination {
  /** Its extension picks the format. */
  readonly out: string;
  /** How many slices of keys each view is cut into. Left out, as few as fit in memory. */
  readonly slices?: number;
  readonly progress?: Progress;
}

export interface TrainingRequest extends TrainingOptions, Destination {
  readonly labels?: readonly InputFile[];
  readonly read?: ReadOptions;
}

export interface ReproduceRequest extends Destination {
  readonly id: string;
  /** Builds from the history that remains, though some of what was read has gone. */
  readonly force?: boolean;
}

export function checkDestination({ out, slices }: Destination): void {
  checkOutput(out);
  checkSlices(slices);
}

export function labelFilesOf({ labels, read }: TrainingRequest): LabelFiles | undefined {
  return labels && { files: labels, read };
}

/** The sweep takes one core, and so does writing rows that are paired by position. The record and checks take another. */
async function build(workspace: Workspace, store: Store, draft: Draft, out: string): Promise<Manifest> {
  let storing: Promise<void> | undefined;
  const storeLabels = (): Promise<void> => {
    storing ??= writeLabels(workspace, draft).then((file) => store.objects.put(labelsKey(draft.recipe.id), { file }));
    return storing;
  };
  try {
    const beforeSweep = () => storeLabels().catch(() => 'It is thrown where it is awaited.');
    const features = await featuresAt(workspace, store, { ...draft, beforeSweep });
    const [built, warnings] = await together([
      writeOutput(workspace, draft, features.relation, { out }),
      historyWarnings(workspace, draft.labels, features),
      storeLabels(),
    ]);
    const { frontiers, readFrom } = features;
    return { ...built, frontiers, readFrom, warnings: [...built.warnings, ...warnings] };
  } finally {
    await Promise.allSettled([storing]);
  }
}

export async function buildTrainingSet(store: Store, request: TrainingRequest): Promise<TrainingSummary> {
  checkDestination(request);
  return withWorkspace(store.scratch, async (workspace) => {
    const id = newId(store.clock);
    const drafted = await newDraft(workspace, store, id, request, labelFilesOf(request), request.progress);
    const draft = { ...drafted, slices: request.slices, withCoverage: true };
    const manifest = await build(workspace, store, draft, request.out).catch(async (error: unknown) => {
      await store.objects.delete([labelsKey(id)]);
      throw error;
    });
    await writePart(store.objects, id, 'manifest', manifest);
    return summaryOf(manifest);
  });
}

/** Writes a recorded training set's rows again, from its own definitions, labels and history. */
export async function reproduceTrainingSet(store: Store, request: ReproduceRequest): Promise<TrainingSummary> {
  checkDestination(request);
  const recipe = await recipeToReproduce(store, request.id, request.force ?? false);
  return withWorkspace(store.scratch, async (workspace) => {
    const draft = await openDraft(workspace, store, recipe, request.progress);
    const { relation } = await featuresAt(workspace, store, { ...draft, slices: request.slices });
    return summaryOf(await writeOutput(workspace, draft, relation, request));
  });
}
