/** A seed is the state of a key's past, from which its windows with no start carry on. */
import { ByteReader, ByteWriter } from '../bytes.js';
import { type Slot, shapeOf } from '../online/shape.js';
import type { FeaturePlan, ViewPlan } from '../plan.js';
import { floorAt } from '../windows/edge.js';

export const isUnbounded = (view: ViewPlan, { edges }: FeaturePlan): boolean => floorAt(view, edges, 0) === -Infinity;

const writer = new ByteWriter();

/** How a view's seeds are laid out: a state for each slot that has a window with no start. */
export class SeedShape {
  readonly slots: readonly Slot[];

  constructor(private readonly view: ViewPlan) {
    this.slots = shapeOf(view).slots.filter(({ windows }) => windows.some(({ start }) => start === null));
  }

  /** Where a seed holds the state of an unbounded feature. */
  placeOf(feature: FeaturePlan): number {
    const { slots, slotOf } = shapeOf(this.view);
    return this.slots.indexOf(slots[slotOf[this.view.features.indexOf(feature)]!]!);
  }

  empty(): unknown[] {
    return this.slots.map(({ state }) => state.empty());
  }

  /** `base` is a time near the seed's events. */
  encode(states: readonly unknown[], base: number): Uint8Array {
    writer.restart();
    writer.signed(base);
    for (const [place, { state }] of this.slots.entries()) state.write(writer, states[place], base);
    return writer.take();
  }

  decode(bytes: Uint8Array): unknown[] {
    const reader = new ByteReader(bytes);
    const base = reader.signed();
    const states = this.slots.map(({ state }) => state.read(reader, base));
    reader.end();
    return states;
  }
}
