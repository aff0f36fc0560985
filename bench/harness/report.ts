/** Results as text, and as the table of docs/performance.md. */
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { inColumns } from '../../src/apps/cli/columns.js';
import { type Finding, figure, median, type Outcome, type Samples } from './case.js';

export interface CaseResult extends Outcome {
  readonly name: string;
  readonly hardware: string;
  readonly at: string;
  /** Over the minute before the case began. */
  readonly load: number;
}

export function machine(): Pick<CaseResult, 'hardware' | 'at' | 'load'> {
  const processor = `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}`;
  const hardware = `${processor}, ${Math.round(totalmem() / 2 ** 30)} GB, ${process.platform}, Node ${process.versions.node}`;
  return { hardware, at: new Date().toISOString(), load: loadavg()[0]! };
}

/** From medians. `met` is undefined where there is no target, or no peer to judge it by. */
export function verdictOf({ unit, ours, peer, target }: Finding): { ratio: string; target: string; met?: boolean } {
  const value = median(ours.values);
  const share = peer && value / median(peer.values);
  const speedUp = share === undefined || unit.endsWith('/s') ? share : 1 / share;
  if (target && 'mostRatio' in target) {
    const ratio = share === undefined ? '' : `${figure(share)}× the time`;
    const met = share === undefined ? undefined : share <= target.mostRatio;
    return { ratio, target: `at most ${figure(target.mostRatio)}×`, met };
  }
  const ratio = speedUp === undefined ? '' : `${figure(speedUp)}× the speed`;
  if (!target) return { ratio, target: '' };
  if ('most' in target) return { ratio, target: `at most ${figure(target.most)} ${unit}`, met: value <= target.most };
  const met = speedUp === undefined ? undefined : speedUp >= target.speedUp;
  return { ratio, target: `at least ${figure(target.speedUp)}×`, met };
}

const HEADINGS = ['Case', 'Work', 'Headwater', 'Beside', 'Its figure', 'Ratio', 'Target'];

function cellsOf(name: string, finding: Finding): string[] {
  const { work, unit, ours, peer } = finding;
  const shown = ({ values, peakMb }: Samples) =>
    `${figure(median(values))} ${unit}${peakMb ? `, ${figure(peakMb)} MB` : ''}`;
  const { ratio, target, met } = verdictOf(finding);
  const once = peer?.values.length === 1 && ours.values.length > 1 ? ' (one run)' : '';
  const judged = met === undefined ? target : `${target}: ${met ? 'met' : 'missed'}`;
  return [name, work, shown(ours), peer?.name ?? '', peer ? shown(peer) + once : '', ratio, judged];
}

const notesOf = ({ name, findings }: CaseResult): string[] =>
  findings.flatMap(({ work, note }) => (note ? [`- ${name}, ${work}: ${note}.`] : []));

export function asText(result: CaseResult): string {
  const rows = result.findings.map((finding) => cellsOf(result.name, finding).slice(1));
  const checked = result.agreed > 0 ? `${figure(result.agreed)} answers agree.` : 'No answers were compared.';
  return [inColumns([HEADINGS.slice(1), ...rows]), ...notesOf(result), checked].join('\n');
}

export function asMarkdown(results: readonly CaseResult[]): string {
  const rows = results.flatMap(({ name, findings }) => findings.map((finding) => cellsOf(`\`${name}\``, finding)));
  const table = [HEADINGS, HEADINGS.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  const distinct = (texts: readonly string[]) => [...new Set(texts)].join('; ');
  const days = distinct(results.map(({ at }) => at.slice(0, 10)));
  const where = `Measured by \`npm run bench\` on ${days}: ${distinct(results.map(({ hardware }) => hardware))}.`;
  return [where, '', ...table, '', ...results.flatMap(notesOf)].join('\n');
}
