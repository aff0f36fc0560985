/** In a path, `{name}` may be `NAME@3` or `NAME@alias` wherever it stands for one version. */
import type { Context } from 'hono';
import { describeVersion, describeVersions } from '../../../extensions/models/describe.js';
import { type LogRequest, logModel } from '../../../extensions/models/log.js';
import type { ModelServer } from '../../../extensions/models/predict.js';
import { checkModelName, findVersion, removeAlias, writeAlias } from '../../../extensions/models/versions.js';
import { HeadwaterError, show, suggest } from '../../../kernel/errors.js';
import { isRecord } from '../../../kernel/json.js';
import { isId } from '../../../pipeline/training/dataset/manifest.js';
import { uploadKey } from '../../../pipeline/training/jobs/submission.js';
import type { Store } from '../../../storage/store.js';
import { readJson } from '../body.js';
import type { Routes } from '../router.js';

const BASE = '/v1/models';
const invalid = (message: string): HeadwaterError => new HeadwaterError('invalid_input', message);

const isText = (value: unknown): boolean => typeof value === 'string';

/** Each field's test, and an example of it. */
const FIELDS = {
  rows: [Array.isArray, '[{ "user_id": "u1" }]'],
  version: [(value: unknown) => isText(value) || Number.isInteger(value), '3 or "production"'],
  trainingSet: [isText, '"20260201-093000-1be1c07a3d"'],
  upload: [(value: unknown) => isText(value) && isId(value as string), 'an id from POST /v1/training-sets/uploads'],
  aliases: [(value: unknown) => Array.isArray(value) && value.every(isText), '["production"]'],
  description: [isText, '"Fitted on January"'],
  uri: [isText, '"models:/churn/3"'],
} as const;

type Field = keyof typeof FIELDS;

/** The first field is required. A null one is left out. */
async function bodyOf<T>(context: Context, ...allowed: [Field, ...Field[]]): Promise<T> {
  const body = await readJson(context);
  const given = isRecord(body) ? Object.entries(body).filter(([, value]) => value !== null) : [];
  for (const [name, value] of given) {
    if (!allowed.includes(name as Field)) {
      throw invalid(`The field ${show(name)} has no place in this request. ${suggest(name, allowed)}`);
    }
    const [test, example] = FIELDS[name as Field];
    if (!test(value)) throw invalid(`The field ${show(name)} is ${show(value)}. Give one like ${example}.`);
  }
  if (given.some(([name]) => name === allowed[0])) return Object.fromEntries(given) as T;
  throw invalid(`The body must be like { "${allowed[0]}": ${FIELDS[allowed[0]][1]} }.`);
}

/** The body can name the version, for a caller whose IAM policy names only the model. */
async function askedOf(context: Context): Promise<[reference: string, rows: unknown[]]> {
  const { rows, version } = await bodyOf<{ rows: unknown[]; version?: string | number }>(context, 'rows', 'version');
  const name = context.req.param('name')!;
  if (version === undefined) return [name, rows];
  if (name.includes('@')) throw invalid('Name the version in the path or in the body, but not in both.');
  return [`${name}@${version}`, rows];
}

async function logFromBody(store: Store, context: Context) {
  type Body = Omit<LogRequest, 'name' | 'onnx'> & { upload?: string };
  const { upload, ...rest } = await bodyOf<Body>(context, 'trainingSet', 'upload', 'aliases', 'description', 'uri');
  const bytes = upload === undefined ? undefined : await store.objects.get(uploadKey(upload));
  if (upload && !bytes) {
    throw new HeadwaterError('not_found', `Upload ${upload} holds nothing. PUT the ONNX file to its url first.`);
  }
  const onnx = bytes && { name: 'The upload', bytes };
  const { model, warnings } = await logModel(store, { ...rest, name: context.req.param('name')!, onnx });
  if (upload) await store.objects.delete([uploadKey(upload)]);
  return { ...(await describeVersion(store, model)), warnings };
}

/** All but predictions. */
export function modelRoutes(store: Store, server: ModelServer): Routes {
  const { objects } = store;
  return (app) => {
    app.get(BASE, async (context) =>
      context.json({ versions: await describeVersions(store, context.req.query('name')) }),
    );

    app.get(`${BASE}/:name`, async (context) =>
      context.json(await describeVersion(store, await findVersion(objects, context.req.param('name')))),
    );

    app.post(`${BASE}/:name/versions`, async (context) => context.json(await logFromBody(store, context), 201));

    app.put(`${BASE}/:name/aliases/:alias`, async (context) => {
      const { name, alias } = context.req.param();
      const { version } = await bodyOf<{ version: string | number }>(context, 'version');
      checkModelName(name);
      const model = await findVersion(objects, `${name}@${version}`);
      await writeAlias(objects, model, alias);
      return context.json(await describeVersion(store, model));
    });

    app.delete(`${BASE}/:name/aliases/:alias`, async (context) => {
      const { name, alias } = context.req.param();
      return context.json(await describeVersion(store, await removeAlias(objects, name, alias)));
    });

    app.post(`${BASE}/:name/inputs`, async (context) => context.json(await server.inputs(...(await askedOf(context)))));
  };
}

export function predictRoutes(server: ModelServer): Routes {
  return (app) => {
    app.post(`${BASE}/:name/predict`, async (context) =>
      context.json(await server.predict(...(await askedOf(context)))),
    );
  };
}
