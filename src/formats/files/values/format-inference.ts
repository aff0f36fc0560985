/** Settles how a column is written from all of its values, never row by row. */

export interface Doubt<Choice> {
  /** The first row that reads differently under the choices still open. */
  readonly row: number;
  readonly text: string;
  readonly choices: readonly Choice[];
}

export class Ballot<Choice> {
  readonly #fits: number[];
  /** For each pair of choices, the first value that they read differently. */
  readonly #splits = new Map<string, { row: number; text: string }>();

  constructor(
    private readonly choices: readonly Choice[],
    private readonly read: (text: string, choice: Choice) => number | undefined,
  ) {
    this.#fits = choices.map(() => 0);
  }

  add(text: string, row: number): void {
    const readings = this.choices.map((choice) => this.read(text, choice));
    readings.forEach((reading, index) => {
      if (reading !== undefined) this.#fits[index]!++;
      for (let other = 0; other < index; other++) {
        if (reading === readings[other]) continue;
        const pair = `${other} ${index}`;
        if (row < (this.#splits.get(pair)?.row ?? Infinity)) this.#splits.set(pair, { row, text });
      }
    });
  }

  /** The choices that read the most values. */
  get leaders(): Choice[] {
    return this.choices.filter((_, index) => this.#fits[index] === Math.max(...this.#fits));
  }

  /** Nothing, when one choice leads or the leaders agree on every value. */
  get doubt(): Doubt<Choice> | undefined {
    const choices = this.leaders;
    const indexes = choices.map((choice) => this.choices.indexOf(choice));
    const splits = indexes.flatMap((a) => indexes.flatMap((b) => this.#splits.get(`${a} ${b}`) ?? []));
    const first = splits.sort((a, b) => a.row - b.row)[0];
    return first && { ...first, choices };
  }
}
