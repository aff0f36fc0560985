/**
 * The machine's clock, checked against its uptime, which nobody can set. The folder keeps the last reading, so a
 * change is noticed between two commands too. Which side of a change is right cannot be known, so no time is made up.
 */
import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { hostname, uptime } from 'node:os';
import { HeadwaterError } from '../../kernel/errors.js';
import { DAY_MS } from '../../kernel/time.js';
import { decodeDocument, encodeDocument } from '../../storage/documents.js';
import { type Clock, type ClockDoubt, systemClock } from '../../storage/ports.js';
import { scratchPath } from '../../storage/support/scratch.js';

/** Some systems count their uptime in whole seconds. */
const SLACK_MS = 3000;
/** A clock that is ahead is believed once it has stayed so while the machine ran for this long. */
const PROBATION_MS = DAY_MS;
/** A restart hides how much time passed. This much is believed at once. */
const LONGEST_SHUTDOWN_MS = DAY_MS;
/** A virtual machine that was paused sees a jump, and is right. Past this, records could be lost in the future. */
const LONGEST_PAUSE_MS = 90 * DAY_MS;
const SAVE_EVERY_MS = 60_000;

const iso = (time: number): string => new Date(time).toISOString();

export interface Reading {
  readonly host: string;
  /** Names this run of the machine, where the system says. */
  readonly boot: string | null;
  readonly uptimeMs: number;
  readonly time: number;
}

/** Its `time` is the confirmed one. */
export interface ClockState extends Reading {
  readonly ahead?: { readonly byMs: number; readonly since: number; readonly isJump: boolean };
  /** How far ahead the clock has come in steps that could each be a pause. */
  readonly pausedMs?: number;
  /** The clock went back. Lookups may have been answered for any time up to this one. */
  readonly behindUntil?: number;
}

export function stateAfter(state: ClockState, reading: Reading): ClockState {
  const isSameRun = state.host === reading.host && state.boot === reading.boot && reading.uptimeMs >= state.uptimeMs;
  const time = state.time + (isSameRun ? reading.uptimeMs - state.uptimeMs : 0);
  const byMs = reading.time - time;
  if (byMs < -SLACK_MS) {
    const { behindUntil = time } = state;
    return reading.time < behindUntil ? { ...reading, time, behindUntil } : reading;
  }
  if (byMs <= SLACK_MS || (!isSameRun && !state.ahead && byMs <= LONGEST_SHUTDOWN_MS)) return reading;
  const isJump = isSameRun && reading.boot !== null;
  const ahead = state.ahead && byMs >= state.ahead.byMs - SLACK_MS ? state.ahead : { byMs, since: time, isJump };
  if (time - ahead.since >= PROBATION_MS) return stateAfter({ ...reading, time: time + ahead.byMs }, reading);
  const { pausedMs = 0 } = state;
  return { ...reading, time, ahead, pausedMs: byMs - pausedMs < LONGEST_PAUSE_MS ? byMs : pausedMs };
}

function bootId(): string | null {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return null;
  }
}

export class WatchedClock implements Clock {
  readonly now = systemClock.now;
  readonly sleep = systemClock.sleep;
  readonly random = systemClock.random;
  readonly #machine = { host: hostname(), boot: bootId() };
  #last: { state: ClockState; time: number; tick: number } | undefined;

  constructor(
    private readonly file: string,
    private readonly scratch: string,
  ) {}

  doubt(): ClockDoubt | undefined {
    const { state, time } = this.#check();
    const { ahead, behindUntil, pausedMs = 0 } = state;
    if (behindUntil !== undefined) {
      const refusal = this.#refusal(
        `gone back to ${iso(time)}, and the store takes no writes before ${iso(behindUntil)}`,
      );
      return { aheadMs: 0, isJump: false, isBehind: true, refusal };
    }
    if (!ahead) return undefined;
    const doubt = { aheadMs: time - state.time, isJump: ahead.isJump };
    if (!doubt.isJump || doubt.aheadMs - pausedMs < LONGEST_PAUSE_MS) return doubt;
    const refusal = this.#refusal(`jumped from ${iso(state.time)} to ${iso(time)}, so the store takes no records`);
    return { ...doubt, refusal };
  }

  #refusal(change: string): HeadwaterError {
    const remedy = `Put the clock right. If it is right now, and was wrong before, delete ${this.file}.`;
    return new HeadwaterError('unavailable', `This machine's clock has ${change}. ${remedy}`);
  }

  /** Reads the file at most once a second, unless the clock has moved. */
  #check(): { state: ClockState; time: number } {
    const [time, tick, last] = [this.now(), performance.now(), this.#last];
    if (last && tick - last.tick < 1000 && Math.abs(time - last.time) < 1000) return last;
    const reading = { ...this.#machine, uptimeMs: Math.round(uptime() * 1000), time };
    const stored = this.#read() ?? this.#begin(reading);
    const state = stateAfter(stored, reading);
    const isSame =
      state.boot === stored.boot &&
      state.ahead?.since === stored.ahead?.since &&
      state.behindUntil === stored.behindUntil &&
      Math.abs((state.pausedMs ?? 0) - (stored.pausedMs ?? 0)) < SAVE_EVERY_MS &&
      Math.abs(state.time - stored.time) < SAVE_EVERY_MS;
    if (!isSame) this.#save(state);
    this.#last = { state, time, tick };
    return this.#last;
  }

  #read(): ClockState | undefined {
    try {
      const state = decodeDocument<ClockState>(readFileSync(this.file), this.file);
      return Number.isFinite(state.time + state.uptimeMs) ? state : undefined;
    } catch {
      return undefined;
    }
  }

  /** With no earlier reading, the only other clock is the one that dates the folder's files. */
  #begin(reading: Reading): ClockState {
    const savedAt = this.#save(reading) ?? reading.time;
    if (savedAt >= reading.time - SLACK_MS) return reading;
    const state = { ...reading, time: Math.round(savedAt) };
    this.#save(state);
    return state;
  }

  /** Gives the file's date. A full disk must not stop lookups, and an older reading serves as well. */
  #save(state: ClockState): number | undefined {
    const draft = scratchPath(this.scratch);
    try {
      writeFileSync(draft, encodeDocument(state));
      renameSync(draft, this.file);
      return statSync(this.file).mtimeMs;
    } catch {
      if (existsSync(draft)) rmSync(draft, { force: true });
      return undefined;
    }
  }
}
