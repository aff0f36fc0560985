import { expect, test } from 'vitest';
import { stateAfter } from '../../../../src/adapters/embedded/watched-clock.js';
import { DAY, HOUR } from '../../../support/lifecycle.js';

const START = Date.parse('2026-01-05T10:00:00Z');
const YEAR = 365 * DAY;
/** A reading some time into one run of the machine, by a clock that is off. */
const reading = (elapsed: number, off = 0) => ({
  host: 'h',
  boot: 'a',
  uptimeMs: elapsed,
  time: START + elapsed + off,
});
const after = (...readings) => readings.reduce(stateAfter, reading(0));

test('a clock that keeps step with the uptime is believed', () => {
  expect(after(reading(YEAR, 1000))).toEqual(reading(YEAR, 1000));
});

test('a jump ahead is in doubt until it is put right, or has lasted a day', () => {
  const jumped = [reading(HOUR, YEAR), reading(DAY, YEAR)];
  expect(after(...jumped)).toMatchObject({ time: START + DAY, ahead: { isJump: true } });
  expect(after(...jumped, reading(DAY + 1))).toEqual(reading(DAY + 1));
  expect(after(...jumped, reading(DAY + HOUR, YEAR))).toEqual(reading(DAY + HOUR, YEAR));
});

test('a second jump is not believed on the strength of the first', () => {
  const state = after(reading(0, HOUR), reading(DAY, YEAR));
  expect(state).toMatchObject({ time: START + DAY + HOUR, ahead: { since: START + DAY + HOUR } });
});

test('a clock that goes back is refused until it is put right, or reaches the time at which it went back', () => {
  expect(after(reading(DAY, -HOUR), reading(DAY + HOUR - 1, -HOUR)).behindUntil).toBe(START + DAY);
  expect(after(reading(DAY, -HOUR), reading(DAY + HOUR, -HOUR))).toEqual(reading(DAY + HOUR, -HOUR));
  expect(after(reading(DAY, -YEAR), reading(DAY + 1))).toEqual(reading(DAY + 1));
});

test('across a restart, a night is believed, a long absence is doubted, and the past is refused', () => {
  const restarted = (off: number) => after({ ...reading(0, off), boot: 'b' });
  expect(restarted(12 * HOUR)).toEqual({ ...reading(0, 12 * HOUR), boot: 'b' });
  expect(restarted(YEAR)).toMatchObject({ time: START, ahead: { isJump: false } });
  expect(restarted(-HOUR).behindUntil).toBe(START);
});
