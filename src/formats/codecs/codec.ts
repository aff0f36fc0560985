/** Gives a message's record, as `parseJson` would spell it. A `HeadwaterError` sets that one message aside. */
export type Decode = (data: Uint8Array) => unknown;

/** One way in which a stream's messages are encoded. */
export interface Codec {
  /** Whether the message is in this encoding, by its first bytes. */
  accepts(data: Uint8Array): boolean;
  /**
   * Fetches whatever a batch's messages need, such as their schemas. A failure here is never blamed on a record: the
   * whole batch is tried again. So what is wrong with one message, such as an unknown schema, is for `Decode` to throw.
   */
  decoderFor(messages: readonly Uint8Array[]): Decode | Promise<Decode>;
}
