import type { Command } from 'commander';
import { plural } from '../../../kernel/plural.js';
import type { AuditReport } from '../../../operations/audit/report.js';
import { inColumns } from '../columns.js';
import { withContext } from '../context.js';
import { note, print, printJson, showProgress, warn } from '../output.js';
import { type PeriodFlags, periodOf, positiveInteger, withPeriodFlags } from '../period.js';

const APART = {
  laterImport: 'differ because of a later import',
  switching: 'were answered while the definitions or a publish were being switched',
  rewritten: 'read history that has since been erased, undone or expired',
  undecided: 'had too many records in flight to decide',
} as const;

function inWords(report: AuditReport): string {
  const { checked, matched, inFlight, mismatched, features, examples } = report;
  const apart = Object.entries(APART).flatMap(([outcome, words]) => {
    const count = report[outcome as keyof typeof APART];
    return count > 0 ? `${count} ${words}.` : [];
  });
  const counts = features.map((each) => [each.set, each.feature, each.checked, each.inFlight, each.mismatched]);
  const shown = examples.map(({ at, keys, feature, served, recomputed }) => [
    at,
    JSON.stringify(keys),
    feature,
    JSON.stringify(served),
    JSON.stringify(recomputed),
  ]);
  return [
    ...(counts.length > 0
      ? [inColumns([['set', 'feature', 'checked', 'in flight', 'mismatched'], ...counts]), '']
      : []),
    ...(shown.length > 0 ? [inColumns([['at', 'keys', 'feature', 'served', 'recomputed'], ...shown]), ''] : []),
    `Checked ${plural(checked, 'lookup')}: ${matched} matched, ${inFlight} in flight, ${mismatched} mismatched.`,
    ...apart,
  ].join('\n');
}

async function runAudit(flags: PeriodFlags & { json?: boolean; limit?: number }, command: Command): Promise<void> {
  const { audit } = await import('../../../operations/audit/audit.js');
  const report = await withContext(
    command,
    ({ store }) => audit(store, { ...periodOf(flags, store.clock.now()), limit: flags.limit, progress: showProgress }),
    // Each lookup is checked under the definitions that answered it, and the store is left as it was found.
    { asStored: true },
  );
  if (flags.json) printJson(report);
  else print(inWords(report));
  if (report.checked === 0) warn('No lookups were logged in this period, so nothing was checked.');
  if (report.skipped > 0) note(`This was a sample. Raise --limit to check about ${report.skipped} more.`);
  if (report.mismatched === 0) return;
  note('"headwater explain" shows the records behind a value, and "headwater rebuild" restores the online store.');
  process.exitCode = 1;
}

export function addAudit(program: Command): void {
  withPeriodFlags(program.command('audit').description('check logged lookups against history'))
    .option('--limit <count>', 'check an even sample of about this many (default: 100000)', positiveInteger)
    .option('--json', 'print the result as JSON')
    .action(runAudit);
}
