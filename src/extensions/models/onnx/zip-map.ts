/**
 * A scikit-learn classifier's export ends in a ZipMap, which turns its probabilities into maps. The runtime hands
 * back only tensors, so the ZipMap's own input is made an output too.
 */

/** Field numbers in onnx.proto. */
const FIELD = { graph: 7, node: 1, graphOutput: 12, nodeInput: 1, opType: 4, name: 1, type: 2, tensorType: 1 };
const FLOAT_ELEMENTS = Buffer.from([0x08, 0x01]);
const [VARINT, BYTES] = [0, 2];
const FIXED_SIZES: Readonly<Record<number, number>> = { 1: 8, 5: 4 };

/** The length-delimited fields of a protobuf message that have this number. */
function fields(message: Uint8Array, wanted: number): Uint8Array[] {
  let offset = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1; offset < message.length; scale *= 128) {
      const byte = message[offset++]!;
      value += (byte & 127) * scale;
      if (byte < 128) break;
    }
    return value;
  };
  const found: Uint8Array[] = [];
  while (offset < message.length) {
    const tag = varint();
    const kind = tag % 8;
    if (kind === VARINT) varint();
    const size = kind === BYTES ? varint() : (FIXED_SIZES[kind] ?? 0);
    if (tag === wanted * 8 + BYTES) found.push(message.subarray(offset, offset + size));
    offset += size;
  }
  return found;
}

function field(number: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts);
  const header = [number * 8 + BYTES];
  let rest = body.length;
  for (; rest > 127; rest >>>= 7) header.push((rest & 127) | 128);
  return Buffer.concat([Buffer.from([...header, rest]), body]);
}

const textsOf = (message: Uint8Array, number: number): string[] =>
  fields(message, number).map((bytes) => Buffer.from(bytes).toString());

/** Protobuf merges a message that appears twice, so the outputs are simply appended. */
export function exposeProbabilities(model: Uint8Array): { bytes: Uint8Array; added: string[] } {
  const [graph = new Uint8Array()] = fields(model, FIELD.graph);
  const outputs = fields(graph, FIELD.graphOutput).flatMap((output) => textsOf(output, FIELD.name));
  const hidden = fields(graph, FIELD.node)
    .filter((node) => textsOf(node, FIELD.opType)[0] === 'ZipMap')
    .flatMap((node) => textsOf(node, FIELD.nodeInput))
    .filter((name) => !outputs.includes(name));
  if (hidden.length === 0) return { bytes: model, added: [] };
  const type = field(FIELD.type, field(FIELD.tensorType, FLOAT_ELEMENTS));
  const declared = hidden.map((name) => field(FIELD.graphOutput, field(FIELD.name, Buffer.from(name)), type));
  return { bytes: Buffer.concat([model, field(FIELD.graph, ...declared)]), added: hidden };
}
