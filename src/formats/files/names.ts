/** Matches a file's column names to the declared ones. */
import { distance } from 'fastest-levenshtein';
import { show } from '../../kernel/errors.js';
import { invalid } from './problems.js';
import type { WantedColumn } from './types.js';

/** Past any declared name. Putting a long run of accents in order takes time that grows with its square. */
const LONGEST_NAME = 1024;

/** `User ID`, ` user_id `, `userId` and `USER_ID` are all `userid`. */
export const looseName = (name: string): string =>
  (name.length > LONGEST_NAME ? name : name.normalize('NFKC')).toLowerCase().replace(/[\s_.\-\u200b\ufeff]/g, '');

/** The loose names under which a file may hold a column, or the record that it is inside. */
export const spellingsOf = ({ name, path }: WantedColumn): string[] => [name, path.join('.'), path[0]!].map(looseName);

/**
 * The index of the one name that fits, or -1. A name that is exactly another wanted column's fits only that, unless that
 * column was removed. With no `file` to blame, several names that fit count as none.
 */
export function matchName(name: string, names: readonly string[], wanted: readonly WantedColumn[], file?: string) {
  const loose = looseName(name);
  const fits = names.includes(name)
    ? (other: string) => other === name
    : (other: string) =>
        loose !== '' && looseName(other) === loose && !wanted.some((each) => each.name === other && !each.isRemoved);
  const found = names.filter(fits);
  if (found.length <= 1) return names.findIndex(fits);
  if (file === undefined) return -1;
  throw invalid(
    `${file}: the columns ${found.slice(0, 5).map(show).join(' and ')} both fit ${show(name)}. Rename or remove one.`,
  );
}

export function missingColumn(name: string, names: readonly string[], file: string, advice?: string): Error {
  const from = (other: string) => distance(looseName(name), looseName(other).slice(0, 200));
  const nearest = names.toSorted((a, b) => from(a) - from(b)).slice(0, 5);
  const found = `${names.length > nearest.length ? 'The nearest are' : 'It has'} ${nearest.map(show).join(', ') || 'none'}`;
  const remedy = advice ?? 'Rename the column in the file, or in the definition.';
  return invalid(`${file} has no column ${show(name)}. ${found}. ${remedy}`);
}
