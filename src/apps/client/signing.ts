import { SignatureV4 } from '@smithy/signature-v4';
import { kinesisClient } from '../../adapters/aws/kinesis-producer.js';
import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import type { Signer } from './http.js';
import type { ClientOptions } from './types.js';

/** Signs for API Gateway, with the region and credentials that an SDK client would use. */
export function apiSigner(url: string, options: Pick<ClientOptions, 'region' | 'credentials'> = {}): Signer {
  const apiRegion = /\.execute-api\.([\w-]+)\./.exec(new URL(url).hostname)?.[1];
  const settings = { region: apiRegion ?? options.region, credentials: options.credentials };
  const { region, credentials, sha256 } = kinesisClient(settings).config;
  const signer = new SignatureV4({ service: 'execute-api', region, credentials, sha256, applyChecksum: false });
  return async ({ method, url: { protocol, host, hostname, pathname, searchParams }, headers, body }) => {
    const query = Object.fromEntries(searchParams);
    const request = { method, protocol, hostname, path: pathname, query, headers: { ...headers, host }, body };
    try {
      return (await signer.sign(request)).headers;
    } catch (error) {
      const remedy = 'Set AWS_PROFILE, or pass region and credentials.';
      throw new HeadwaterError('forbidden', `The request could not be signed (${messageOf(error)}). ${remedy}`);
    }
  };
}
