/**
 * Retries for AWS calls. They are ours and not the SDK's, because a conditional write must know whether an earlier
 * attempt may have committed, and because batch calls fail in part.
 */

import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import type { Clock } from '../../storage/ports.js';
import { mapAll } from '../../storage/support/map-all.js';

export const MAX_ATTEMPTS = 9;
export const CONCURRENCY = 64;
/**
 * For the whole process, since Lambda allows it 1,024 descriptors. A call holds a socket and at most one file, and each
 * client keeps some idle sockets besides.
 */
const MOST_IN_FLIGHT = 192;
const MOST_IDLE_SOCKETS = 128;

interface AwsError {
  readonly name?: string;
  readonly code?: string;
  readonly $metadata?: { readonly httpStatusCode?: number; readonly clockSkewCorrected?: boolean };
}

const THROTTLED = /Throttl|ThroughputExceeded|LimitExceeded|SlowDown|TooManyRequests/;
const TRANSIENT = /Timeout|Internal|ServiceUnavailable|ConditionalRequestConflict|TransactionConflict/;
const NETWORK = /^E(CONN|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)|^ERR_(STREAM_PREMATURE|HTTP2)/;
const REFUSED = /AccessDenied|Credentials|UnrecognizedClient|ExpiredToken|InvalidAccessKeyId|InvalidClientTokenId/;

export const nameOf = (error: unknown): string => (error as AwsError | undefined)?.name ?? '';
export const statusOf = (error: unknown): number => (error as AwsError | undefined)?.$metadata?.httpStatusCode ?? 0;
export const isThrottle = (error: unknown): boolean => THROTTLED.test(nameOf(error)) || statusOf(error) === 429;

function isRetryable(error: unknown): boolean {
  if (isThrottle(error) || TRANSIENT.test(nameOf(error)) || statusOf(error) >= 500) return true;
  const { code = '', $metadata } = (error ?? {}) as AwsError;
  return NETWORK.test(code) || $metadata?.clockSkewCorrected === true;
}

function explain(what: string, error: unknown): HeadwaterError {
  if (error instanceof HeadwaterError) return error;
  const failed = `${what} failed (${nameOf(error)}: ${messageOf(error)}).`;
  return REFUSED.test(nameOf(error))
    ? new HeadwaterError('forbidden', `${failed} Check your AWS credentials and their permissions.`, { cause: error })
    : new HeadwaterError('unavailable', isRetryable(error) ? `${failed} Try again.` : failed, { cause: error });
}

export function backOff(clock: Clock, attempt: number): Promise<void> {
  return clock.sleep((0.5 + clock.random() / 2) * Math.min(10 * 2 ** attempt, 2000));
}

let inFlight = 0;
const waiting: (() => void)[] = [];

/** The wait comes before the SDK's timers start. `call` must not itself wait for another call. */
async function inTurn<T>(call: () => Promise<T>): Promise<T> {
  if (inFlight < MOST_IN_FLIGHT) inFlight++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await call();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else inFlight--;
  }
}

/** Decides when an attempt is made. */
export type Pace<T> = (attempt: () => Promise<T>) => Promise<T>;

/** `call` learns whether an earlier attempt failed in a way that leaves its effect unknown. */
export async function retrying<T>(
  clock: Clock,
  what: string,
  call: (inDoubt: boolean) => Promise<T>,
  pace?: Pace<T>,
): Promise<T> {
  let inDoubt = false;
  for (let attempt = 1; ; attempt++) {
    try {
      const send = () => inTurn(() => call(inDoubt));
      return await (pace ? pace(send) : send());
    } catch (error) {
      // A paced call has already waited out all the throttling that it will.
      if (attempt === MAX_ATTEMPTS || !isRetryable(error) || (pace && isThrottle(error))) throw explain(what, error);
      inDoubt ||= !isThrottle(error);
      await backOff(clock, attempt);
    }
  }
}

/** For a batch call, which returns the part of its work that it left. It goes on for as long as that part shrinks. */
export async function draining<T>(
  clock: Clock,
  what: string,
  work: readonly T[],
  call: (pending: readonly T[]) => Promise<readonly T[]>,
  paceOf?: (pending: readonly T[]) => Pace<readonly T[]> | undefined,
): Promise<void> {
  for (let pending = work, stalls = 0; ; ) {
    const left = await retrying(clock, what, () => call(pending), paceOf?.(pending));
    if (left.length === 0) return;
    stalls = left.length < pending.length ? 0 : stalls + 1;
    if (stalls === MAX_ATTEMPTS) {
      const undone = `${left.length} of ${work.length} entries were still refused after ${MAX_ATTEMPTS} attempts`;
      throw new HeadwaterError('unavailable', `${what} is being throttled: ${undone}. Try again.`);
    }
    pending = left;
    await backOff(clock, stalls);
  }
}

export async function concurrently<T, R>(
  items: readonly T[],
  call: (item: T) => Promise<R>,
  concurrency = CONCURRENCY,
): Promise<R[]> {
  return items.length === 1 ? [await call(items[0]!)] : mapAll(items, call, { concurrency });
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** As `chunks`, with a bound on bytes too. */
export function* requests<T extends { data: Uint8Array }>(entries: readonly T[], most: number, mostBytes: number) {
  let request: T[] = [];
  let bytes = 0;
  for (const entry of entries) {
    if (request.length === most || (request.length > 0 && bytes + entry.data.length > mostBytes)) {
      yield request;
      request = [];
      bytes = 0;
    }
    request.push(entry);
    bytes += entry.data.length;
  }
  if (request.length > 0) yield request;
}

/** Settings for the SDK clients that these retries wrap. */
export function clientSettings(idleTimeoutMs: number) {
  return {
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: 10_000,
      socketTimeout: idleTimeoutMs,
      // `inTurn` bounds the sockets in use: here, time spent waiting for a socket would count as connecting.
      httpsAgent: { maxSockets: Number.POSITIVE_INFINITY, maxFreeSockets: MOST_IDLE_SOCKETS },
      httpAgent: { maxSockets: Number.POSITIVE_INFINITY, maxFreeSockets: MOST_IDLE_SOCKETS },
    },
  };
}
