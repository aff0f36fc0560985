import { messageOf } from '../../kernel/errors.js';
import type { LoggedLookup, LookupSink } from '../../pipeline/lookup/sampling.js';
import type { ObjectStore } from '../../storage/ports.js';
import { writeLookups } from './lookup-log.js';

/** A few lookups are written promptly, so that an audit sees them. Steady traffic makes one file in each pause. */
const PROMPT_MS = 25;
const PROMPT_FILES = 20;
const PAUSE_MS = 2000;
const ROWS_PER_FILE = 2000;
/** Past this, the store is not keeping up, and lookups go unlogged. */
const MOST_HELD = 100_000;

/** Gathers a process's sampled lookups, and writes them behind its answers. */
export class LookupLogWriter {
  #waiting: LoggedLookup[] = [];
  #held = 0;
  #timer: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();
  /** When the pauses that the files so far have used up will have passed. */
  #paidAt = 0;

  constructor(
    private readonly objects: ObjectStore,
    private readonly warn: (message: string) => void,
  ) {}

  readonly sink: LookupSink = (lookups) => {
    if (this.#held >= MOST_HELD) return;
    this.#held += lookups.length;
    this.#waiting.push(...lookups);
    if (this.#waiting.length >= ROWS_PER_FILE) return void this.flush();
    if (this.#timer) return;
    const now = performance.now();
    this.#paidAt = Math.min(Math.max(this.#paidAt, now) + PAUSE_MS, now + (PROMPT_FILES + 1) * PAUSE_MS);
    const delay = Math.max(PROMPT_MS, this.#paidAt - now - PROMPT_FILES * PAUSE_MS);
    this.#timer = setTimeout(() => this.flush(), delay).unref();
  };

  /** Never rejects. */
  flush(): Promise<void> {
    const lookups = this.#waiting;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#waiting = [];
    this.#writing = this.#writing.then(async () => {
      await writeLookups(this.objects, lookups).catch((error: unknown) =>
        this.warn(`${lookups.length} lookups were answered, but not logged: ${messageOf(error)}`),
      );
      this.#held -= lookups.length;
    });
    return this.#writing;
  }
}
