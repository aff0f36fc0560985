import { HeadwaterError } from '../../kernel/errors.js';
import { parseJson } from '../../kernel/json.js';
import { LIMITS } from '../../kernel/limits.js';

const decoder = new TextDecoder('utf-8', { fatal: true });

export function checkRecordSize(bytes: number): void {
  if (bytes <= LIMITS.recordBytes) return;
  throw new HeadwaterError('limit_exceeded', `The record has ${bytes} bytes, past the limit of ${LIMITS.recordBytes}.`);
}

/** A record's bytes as JSON; or throws the reason why they cannot be used. */
export function parseMessage(data: Uint8Array): unknown {
  checkRecordSize(data.length);
  let text: string;
  try {
    text = decoder.decode(data);
  } catch {
    throw new HeadwaterError('invalid_input', 'The record is not UTF-8 text. Send JSON, without compression.');
  }
  return parseJson(text);
}
