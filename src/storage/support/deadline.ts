import type { Clock } from '../ports.js';

/**
 * When bounded work must stop, on the store's clock. The work asks `shouldStop` before each further step, having done
 * at least one, and on a yes records where it got to and returns. `cutShort` then tells its caller to run it again.
 */
export class Deadline {
  #cutShort = false;

  private constructor(
    private readonly clock: Pick<Clock, 'now'>,
    readonly at: number,
  ) {}

  static after(clock: Pick<Clock, 'now'>, ms: number): Deadline {
    return new Deadline(clock, clock.now() + ms);
  }

  /** For work that runs to its end, as a command's does. */
  static never(): Deadline {
    return new Deadline({ now: () => 0 }, Infinity);
  }

  get remainingMs(): number {
    return Math.max(0, this.at - this.clock.now());
  }

  /** Whether work was left for another run. */
  get cutShort(): boolean {
    return this.#cutShort;
  }

  /** Ask only while work remains: a yes counts as leaving some. */
  shouldStop(): boolean {
    const isOver = this.remainingMs === 0;
    this.#cutShort ||= isOver;
    return isOver;
  }

  /** Says that work was left for some other reason than time, such as a bound on bytes. */
  leaveUnfinished(): void {
    this.#cutShort = true;
  }
}
