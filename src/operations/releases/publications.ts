import { getOwn } from '../../kernel/values.js';
import type { Frontier } from '../../storage/history/listing.js';
import type { RegistryState } from '../../storage/registry/state.js';

/** Begins a publish at the state's epoch. `reached` is where the table's logs had got to beforehand. */
export function withPublish(state: RegistryState, table: string, at: number, reached: Frontier): RegistryState {
  const publication = { epoch: state.epoch, at, since: getOwn(state.published, table)?.reached ?? {}, reached };
  return {
    ...state,
    published: { ...state.published, [table]: publication },
    publishing: [...state.publishing, { ...publication, table }],
  };
}
