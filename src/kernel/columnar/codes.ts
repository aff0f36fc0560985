/** A column's values as small whole numbers, so that counting them is indexing an array. */
export interface Codes {
  /** By entry; -1 for a null. */
  readonly codes: Int32Array;
  /** By code. */
  readonly distinct: readonly number[];
}

const number = new Float64Array(1);
const words = new Int32Array(number.buffer);

/** An open-addressed table, several times as fast as a Map of doubles, and with no limit on its size. */
function slotOf(slots: Int32Array, distinct: readonly number[], value: number): number {
  number[0] = value;
  const mixed = Math.imul(words[0]!, 0x85ebca6b) ^ words[1]!;
  let slot = Math.imul(mixed ^ (mixed >>> 15), 0x9e3779b1) >>> (Math.clz32(slots.length) + 1);
  while (slots[slot] !== 0 && distinct[slots[slot]! - 1] !== value) slot = (slot + 1) & (slots.length - 1);
  return slot;
}

/** Texts come as their numbers, and those are often few enough to index a table. Undefined if the values are not. */
function smallCodesOf(values: Float64Array): Codes | undefined {
  const codes = new Int32Array(values.length);
  const distinct: number[] = [];
  const slots = new Int32Array(values.length * 2);
  for (let entry = 0; entry < values.length; entry++) {
    const value = values[entry]!;
    const slot = value | 0;
    if (slot === value && slot >= 0 && slot < slots.length) {
      if (slots[slot] === 0) slots[slot] = distinct.push(value);
      codes[entry] = slots[slot]! - 1;
    } else if (Number.isNaN(value)) codes[entry] = -1;
    else return undefined;
  }
  return { codes, distinct };
}

export const codesOf = (values: Float64Array): Codes => smallCodesOf(values) ?? hashedCodesOf(values);

function hashedCodesOf(values: Float64Array): Codes {
  const codes = new Int32Array(values.length);
  const distinct: number[] = [];
  let slots = new Int32Array(1024);
  for (let entry = 0; entry < values.length; entry++) {
    const value = values[entry]!;
    if (Number.isNaN(value)) {
      codes[entry] = -1;
      continue;
    }
    const slot = slotOf(slots, distinct, value);
    if (slots[slot] === 0) slots[slot] = distinct.push(value);
    codes[entry] = slots[slot]! - 1;
    if (distinct.length * 2 > slots.length) {
      slots = new Int32Array(slots.length * 4);
      for (let code = 0; code < distinct.length; code++) slots[slotOf(slots, distinct, distinct[code]!)] = code + 1;
    }
  }
  return { codes, distinct };
}
