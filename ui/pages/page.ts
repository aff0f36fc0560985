import type { CatalogDescription } from '../../src/definitions/catalog/describe.js';
import type { Params } from '../route.js';

export interface PageProps {
  readonly catalog: CatalogDescription;
  readonly params: Params;
  readonly store: { readonly name: string; readonly isDeployed: boolean };
}
