import { describe, expect, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { freshKey, STACK } from '../support/emulator/deployment.js';
import { objectStoreContract, onlineStoreContract } from '../support/store-contracts.js';

const { online, objects } = (await openStack(STACK)).store;

describe('DynamoDB', () => {
  onlineStoreContract(() => online);

  test('a conditional write that is repeated, as after a lost answer, is reported as written', async () => {
    const write = { key: freshKey('test'), data: new Uint8Array(), version: 'two', expected: 'one' };
    await online.put([{ ...write, version: 'one', expected: null }]);
    expect([await online.put([write]), await online.put([write])]).toEqual([[true], [true]]);
  });
});

describe('S3', () => objectStoreContract(() => objects));
