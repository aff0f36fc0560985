/** Stands in for src/storage/support/token.ts, whose tokens would make two runs of one seed differ in sizes and order. */
let issued = 0;

export const uniqueToken = () => `t${(issued++).toString(36)}`;

export function resetTokens() {
  issued = 0;
}
