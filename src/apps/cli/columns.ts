/** Stored text is not to steer the terminal. */
export const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Rows as aligned lines. Columns of numbers are set to the right. */
export function inColumns(rows: readonly (readonly (string | number | null)[])[]): string {
  const spell = (cell: string | number | null): string => {
    if (typeof cell !== 'number') return cell === null ? '-' : printable(cell);
    return String(Number.isInteger(cell) ? cell : Number(cell.toPrecision(4)));
  };
  const columns = (rows[0] ?? []).map((_, index) => ({
    width: Math.max(...rows.map((row) => spell(row[index] ?? null).length)),
    isNumeric: rows.some((row) => typeof row[index] === 'number'),
  }));
  const line = (row: (typeof rows)[number]) =>
    columns.map(({ width, isNumeric }, index) => spell(row[index] ?? null)[isNumeric ? 'padStart' : 'padEnd'](width));
  return rows.map((row) => line(row).join('  ').trimEnd()).join('\n');
}
