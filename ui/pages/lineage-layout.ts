/** Places the lineage in columns. Features keep their order, and all else sits level with what it connects to. */
import type { Lineage, LineageNode, NodeKind } from '../../src/extensions/lineage/graph.js';

export const COLUMNS: readonly (readonly [NodeKind, string])[] = [
  ['source', 'Sources'],
  ['view', 'Views and tables'],
  ['feature', 'Features'],
  ['set', 'Feature sets'],
  ['trainingSet', 'Training sets'],
  ['model', 'Models'],
];

export const ROW_HEIGHT = 31;
const ROOMY_ROW_HEIGHT = 44;

/** Each node's distance from the top. */
export function layOut({ nodes, edges }: Lineage): Map<string, number> {
  const tops = new Map<string, number>();
  const ownerOf = ({ name }: LineageNode): string => name.slice(0, name.indexOf(':'));
  const features = nodes.filter(({ kind }) => kind === 'feature');
  let next = 0;
  for (const owner of new Set(features.map(ownerOf))) {
    for (const { id } of features.filter((feature) => ownerOf(feature) === owner)) {
      tops.set(id, next);
      next += ROW_HEIGHT;
    }
    next += ROW_HEIGHT / 2;
  }
  const steps = edges.filter(({ kind }) => kind === 'feeds');
  const neighbours = new Map(nodes.map(({ id }): [string, string[]] => [id, []]));
  for (const { from, to } of steps) {
    neighbours.get(from)?.push(to);
    neighbours.get(to)?.push(from);
  }
  for (const kind of ['view', 'source', 'set', 'trainingSet', 'model']) {
    const wishes = nodes
      .filter((node) => node.kind === kind)
      .map(({ id }) => {
        const placed = neighbours.get(id)!.flatMap((other) => tops.get(other) ?? []);
        return { id, top: placed.reduce((sum, top) => sum + top, 0) / (placed.length || 1) };
      });
    let free = 0;
    for (const { id, top } of wishes.sort((a, b) => a.top - b.top)) {
      tops.set(id, Math.max(top, free));
      free = Math.max(top, free) + ROOMY_ROW_HEIGHT;
    }
  }
  return tops;
}
