/** `headwater/client`: sends records and looks features up, with the types of the feature file. */

import { partitionKey } from '../../adapters/aws/partition-keys.js';
import { jsonOf } from '../../adapters/aws/record-bytes.js';
import type { HeadwaterError } from '../../kernel/errors.js';
import { kindOf } from '../../kernel/sources/index.js';
import type { Answer } from '../../pipeline/lookup/lookup.js';
import { typedAnswer } from './answers.js';
import { connect } from './connection.js';
import { sourcePlanOf } from './plans.js';
import { sendOverHttp, sendToStream } from './sending.js';
import type { Client, ClientOptions, Readable, Writable } from './types.js';

export { type ErrorCode, HeadwaterError } from '../../kernel/errors.js';
export type { Client, ClientOptions, FeatureRow, LookupResult, LookupRow, SendResult } from './types.js';

const nameOf = (target: Readable | Writable | string): string => (typeof target === 'string' ? target : target.name);

export function createClient(options: ClientOptions): Client {
  const connection = connect(options);

  async function ask(set: string, rows: readonly unknown[]): Promise<Answer> {
    const body = jsonOf({ rows });
    if (!options.direct) return (await connection.api()).read(`v1/features/${encodeURIComponent(set)}`, body);
    const { answerOf, lookup } = await import('../../pipeline/lookup/lookup.js');
    // Through JSON both ways, so that the answer is exactly the API's.
    return JSON.parse(JSON.stringify(answerOf(await lookup(await connection.store(), set, JSON.parse(body).rows))));
  }

  async function lookup(set: Readable | string, rows: readonly unknown[]) {
    return typedAnswer(set, await ask(nameOf(set), rows));
  }

  async function send(target: Writable | string, records: readonly unknown[], { partitionBy = '' } = {}) {
    const name = nameOf(target);
    const source = typeof target === 'string' ? undefined : sourcePlanOf(target);
    const stream = source && !kindOf(source).hasStream ? undefined : await connection.streamOf(name);
    if (!stream) {
      const api = await connection.api();
      const asEvents = () => sendOverHttp(api, `v1/sources/${encodeURIComponent(name)}/events`, records);
      const asRows = () => sendOverHttp(api, `v1/tables/${encodeURIComponent(name)}/rows`, records);
      if (source) return kindOf(source).isTable ? asRows() : asEvents();
      // A name does not say which it is.
      return asEvents().catch((error: HeadwaterError) =>
        error.code === 'not_found' ? asRows() : Promise.reject(error),
      );
    }
    const columns = partitionBy ? [partitionBy] : (source?.primaryKey ?? []);
    return sendToStream(await connection.producer(), stream, records, (record) =>
      partitionKey(source, columns, record),
    );
  }

  const get = async (set: Readable | string, row: unknown) => (await lookup(set, [row])).rows[0];
  return { lookup, get, send } as Client;
}
