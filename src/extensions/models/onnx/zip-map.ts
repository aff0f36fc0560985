/**
 * A scikit-learn classifier's export ends in a ZipMap, which turns its probabilities into maps. The runtime hands
 * back only tensors, so the ZipMap's own input is made an output too.
 */
import { encodeField, fieldValues } from '../../../formats/protobuf.js';

/** Field numbers in onnx.proto. */
const FIELD = { graph: 7, node: 1, graphOutput: 12, nodeInput: 1, opType: 4, name: 1, type: 2, tensorType: 1 };
const FLOAT_ELEMENTS = Buffer.from([0x08, 0x01]);

/** A malformed model is left as it is, for the runtime to refuse. */
const fields = (message: Buffer, number: number): Buffer[] => fieldValues(message, number) ?? [];
const textsOf = (message: Buffer, number: number): string[] => fields(message, number).map(String);

/** Protobuf merges a message that appears twice, so the outputs are simply appended. */
export function exposeProbabilities(model: Uint8Array): { bytes: Uint8Array; added: string[] } {
  const [graph = Buffer.alloc(0)] = fields(Buffer.from(model.buffer, model.byteOffset, model.length), FIELD.graph);
  const outputs = fields(graph, FIELD.graphOutput).flatMap((output) => textsOf(output, FIELD.name));
  const hidden = fields(graph, FIELD.node)
    .filter((node) => textsOf(node, FIELD.opType)[0] === 'ZipMap')
    .flatMap((node) => textsOf(node, FIELD.nodeInput))
    .filter((name) => !outputs.includes(name));
  if (hidden.length === 0) return { bytes: model, added: [] };
  const type = encodeField(FIELD.type, encodeField(FIELD.tensorType, FLOAT_ELEMENTS));
  const declared = hidden.map((name) =>
    encodeField(FIELD.graphOutput, encodeField(FIELD.name, Buffer.from(name)), type),
  );
  return { bytes: Buffer.concat([model, encodeField(FIELD.graph, ...declared)]), added: hidden };
}
