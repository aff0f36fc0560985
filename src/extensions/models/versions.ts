/** Model versions and aliases in the object store. A version never changes; an alias is one small object. */

import { HeadwaterError, show, suggest } from '../../kernel/errors.js';
import type { ModelInput } from '../../pipeline/training/dataset/manifest.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import type { ObjectStore } from '../../storage/ports.js';
import type { Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';
import { untilSettled } from '../../storage/support/retry.js';
import { uniqueToken } from '../../storage/support/token.js';
import type { Signature } from './onnx/signature.js';

export const MODELS_PREFIX = 'models/';

const NAME = /^[A-Za-z_][\w.-]{0,127}$/;
/** In lower case, as some file systems cannot tell `Canary` from `canary`. */
const ALIAS = /^[a-z][a-z\d_-]{0,63}$/;
const LATEST = 'latest';
export const DEFAULT_ALIAS = 'production';
const DIGITS = 9;
const CONCURRENCY = { concurrency: 16 };

export interface ModelVersion {
  readonly name: string;
  readonly version: number;
  readonly createdAt: number;
  readonly description: string | null;
  /** Where else the model is kept, such as an MLflow URI. */
  readonly uri: string | null;
  readonly trainingSet: string;
  /** These come from the training set, so that serving needs no access to it. */
  readonly set: string;
  readonly definitions: string;
  readonly label: string | null;
  /** The labels' time column. */
  readonly timestamp: string | null;
  /** The request values and overrides that the labels had. */
  readonly supplied: readonly string[];
  readonly inputs: readonly ModelInput[];
  readonly onnx: (Signature & { readonly sha256: string; readonly bytes: number }) | null;
}

export interface AliasedVersion extends ModelVersion {
  readonly aliases: readonly string[];
}

export const referenceOf = ({ name, version }: Pick<ModelVersion, 'name' | 'version'>): string => `${name}@${version}`;

export function checkModelName(name: string): void {
  if (NAME.test(name)) return;
  const rule = 'A name starts with a letter, and holds up to 128 letters, digits, "_", "-" and ".".';
  throw new HeadwaterError('invalid_input', `${show(name)} cannot name a model. ${rule}`);
}

export function checkAlias(alias: string): void {
  if (ALIAS.test(alias) && alias !== LATEST) return;
  const rule = `An alias starts with a letter, holds up to 64 lower-case letters, digits, "_" and "-", and is not "${LATEST}".`;
  throw new HeadwaterError('invalid_input', `${show(alias)} cannot be an alias. ${rule}`);
}

/** Every key comes from here, so no name can reach outside the prefix. */
function modelKey(name: string, rest: string): string {
  checkModelName(name);
  return `${MODELS_PREFIX}${name}/${rest}`;
}

const versionKey = (name: string, version: number): string =>
  modelKey(name, `versions/${String(version).padStart(DIGITS, '0')}.json`);

function aliasKey(name: string, alias: string): string {
  checkAlias(alias);
  return modelKey(name, `aliases/${alias}.json`);
}

export const onnxKey = (name: string, sha256: string): string => modelKey(name, `files/${sha256}.onnx`);

async function stemsIn(objects: ObjectStore, name: string, folder: string): Promise<string[]> {
  const listed = await objects.list(modelKey(name, `${folder}/`));
  return listed.flatMap(({ key }) => /\/([\w-]+)\.json$/.exec(key)?.[1] ?? []);
}

const numbersOf = async (objects: ObjectStore, name: string): Promise<number[]> =>
  (await stemsIn(objects, name, 'versions')).map(Number);

/** `token` tells a writer's own version from a rival's. */
type StoredVersion = ModelVersion & { readonly token: string };

async function readStored(objects: ObjectStore, name: string, version: number): Promise<StoredVersion | undefined> {
  const bytes = await objects.get(versionKey(name, version));
  return bytes && decodeDocument<StoredVersion>(bytes, versionKey(name, version));
}

async function readVersion(objects: ObjectStore, name: string, version: number): Promise<ModelVersion | undefined> {
  const stored = await readStored(objects, name, version);
  if (!stored) return undefined;
  const { token: _, ...model } = stored;
  return model;
}

async function readAlias(objects: ObjectStore, name: string, alias: string): Promise<number | undefined> {
  const bytes = await objects.get(aliasKey(name, alias));
  return bytes && decodeDocument<{ version: number }>(bytes, aliasKey(name, alias)).version;
}

/** Takes the next free number. */
export function createVersion({ objects, clock }: Store, model: Omit<ModelVersion, 'version'>): Promise<ModelVersion> {
  const { name, ...rest } = model;
  const token = uniqueToken();
  return untilSettled(clock, `model ${show(name)}`, async () => {
    const version = ((await numbersOf(objects, name)).at(-1) ?? 0) + 1;
    const created = { name, version, ...rest };
    const isNew = await objects.create(versionKey(name, version), encodeDocument({ ...created, token }));
    return isNew || (await readStored(objects, name, version))?.token === token ? created : undefined;
  });
}

/** The version that each alias points to. */
export async function readAliases(objects: ObjectStore, name: string): Promise<Map<string, number>> {
  const aliases = await stemsIn(objects, name, 'aliases');
  const versions = await mapAll(aliases, (alias) => readAlias(objects, name, alias), CONCURRENCY);
  return new Map(aliases.flatMap((alias, index) => (versions[index] ? [[alias, versions[index]]] : [])));
}

export function withAliases(model: ModelVersion, aliases: ReadonlyMap<string, number>): AliasedVersion {
  return { ...model, aliases: [...aliases.keys()].filter((alias) => aliases.get(alias) === model.version) };
}

export function writeAlias(objects: ObjectStore, { name, version }: ModelVersion, alias: string): Promise<void> {
  return objects.put(aliasKey(name, alias), encodeDocument({ version }));
}

/** Gives the version that the alias pointed to. */
export async function removeAlias(objects: ObjectStore, name: string, alias: string): Promise<ModelVersion> {
  const key = aliasKey(name, alias);
  const model = await findVersion(objects, `${name}@${alias}`);
  await objects.delete([key]);
  return model;
}

const modelNames = async (objects: ObjectStore): Promise<string[]> =>
  (await objects.folders(MODELS_PREFIX)).filter((name) => NAME.test(name)).sort();

async function unknownModel(objects: ObjectStore, name: string): Promise<HeadwaterError> {
  const names = (await modelNames(objects)).filter((other) => other !== name);
  const remedy = names.length > 0 ? suggest(name, names) : 'Log one with "headwater models log".';
  return new HeadwaterError('not_found', `There is no model ${show(name)}. ${remedy}`);
}

/** Every version of one model or of all, by name and then oldest first. */
export async function listVersions(objects: ObjectStore, only?: string): Promise<AliasedVersion[]> {
  const all: AliasedVersion[] = [];
  for (const name of only === undefined ? await modelNames(objects) : [only]) {
    const [numbers, aliases] = await Promise.all([numbersOf(objects, name), readAliases(objects, name)]);
    const versions = await mapAll(numbers, (version) => readVersion(objects, name, version), CONCURRENCY);
    all.push(...versions.flatMap((model) => (model ? [withAliases(model, aliases)] : [])));
  }
  if (only !== undefined && all.length === 0) throw await unknownModel(objects, only);
  return all;
}

async function numberOf(objects: ObjectStore, name: string, which: string | undefined): Promise<number | undefined> {
  if (which === undefined) return (await readAlias(objects, name, DEFAULT_ALIAS)) ?? numberOf(objects, name, LATEST);
  if (which === LATEST) return (await numbersOf(objects, name)).at(-1);
  if (/^\d{1,9}$/.test(which)) return Number(which);
  return ALIAS.test(which) ? readAlias(objects, name, which) : undefined;
}

/** Takes `NAME@3`, `NAME@alias` or `NAME@latest`. A bare name is its `production` version or, with none, its latest. */
export async function findVersion(objects: ObjectStore, reference: string): Promise<ModelVersion> {
  const [name = '', which] = reference.split(/@(.*)/s);
  const version = await numberOf(objects, name, which);
  const model = version === undefined ? undefined : await readVersion(objects, name, version);
  if (model) return model;
  const numbers = await numbersOf(objects, name);
  if (numbers.length === 0) throw await unknownModel(objects, name);
  const known = [...(await readAliases(objects, name)).keys(), LATEST].join(', ');
  const remedy = `Use ${known}, or a number from 1 to ${numbers.at(-1)}.`;
  throw new HeadwaterError('not_found', `Model ${show(name)} has no version or alias ${show(which)}. ${remedy}`);
}
