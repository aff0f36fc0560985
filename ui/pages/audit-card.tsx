import { useState } from 'preact/hooks';
import { messageOf } from '../../src/kernel/errors.js';
import type { AuditReport, AuditSummary, Mismatch } from '../../src/operations/audit/report.js';
import { Card, Facts, Table } from '../components/layout.js';
import { Empty, Loaded, Problem } from '../components/states.js';
import { number, plural, time } from '../format.js';
import { api, request, useRemote } from '../remote.js';
import { entityHref } from '../route.js';

function Examples({ examples }: { examples: readonly Mismatch[] }) {
  const linkTo = ({ set, keys, at, feature }: Mismatch) =>
    entityHref(set, keys, { feature, at: String(Date.parse(at)) });
  return (
    <Table headings={['Feature', 'Key', '#Served', '#History']}>
      {examples.map((example) => (
        <tr key={linkTo(example)}>
          <th scope="row">
            <a href={linkTo(example)}>{example.feature}</a>
          </th>
          <td>{Object.values(example.keys).join(', ')}</td>
          <td class="number">{JSON.stringify(example.served)}</td>
          <td class="number">{JSON.stringify(example.recomputed)}</td>
        </tr>
      ))}
    </Table>
  );
}

function Result({ audit }: { audit: AuditSummary & Partial<AuditReport> }) {
  const { checked, matched, inFlight, mismatched, features, examples = [], until } = audit;
  if (checked === 0) return <Empty title="No lookups to check">Look some features up, then run the audit.</Empty>;
  const wrong = [...new Set(features.filter((feature) => feature.mismatched > 0).map(({ feature }) => feature))];
  const apart = (count: number) => count > 0 && number(count);
  const facts = {
    Checked: number(checked),
    Matched: number(matched),
    'In flight': number(inFlight),
    Mismatched: number(mismatched),
    'Later import': apart(audit.laterImport),
    'During a switch': apart(audit.switching),
    Erased: apart(audit.rewritten),
    Undecided: apart(audit.undecided),
  };
  return (
    <>
      <div class="stack padded">
        <div>
          <p class={`verdict ${mismatched > 0 ? 'bad' : 'good'}`}>
            {mismatched > 0 ? `${plural(mismatched, 'lookup')} did not match history` : 'No mismatches'}
          </p>
          <p class="soft">
            Lookups up to {time(until)} UTC were recomputed from history.
            {wrong.length > 0 && ` They differ in ${wrong.join(', ')}.`}
          </p>
        </div>
        <Facts facts={facts} />
      </div>
      {examples.length > 0 && <Examples examples={examples} />}
    </>
  );
}

export function AuditCard({ everyMs }: { everyMs: number }) {
  const last = useRemote<{ audit: AuditSummary | null }>(api('audit'), everyMs);
  const [run, setRun] = useState<{ isRunning?: boolean; report?: AuditReport; error?: string }>({});
  const start = () => {
    if (run.isRunning) return;
    setRun({ ...run, isRunning: true });
    request<AuditReport>(api('audit'), { method: 'POST' }).then(
      (report) => setRun({ report }),
      (error: unknown) => setRun({ error: messageOf(error) }),
    );
  };
  const newest = ({ audit }: { audit: AuditSummary | null }) => {
    const shown = run.report && run.report.until >= (audit?.until ?? '') ? run.report : audit;
    if (shown) return <Result audit={shown} />;
    return <Empty title="Not audited yet">An audit recomputes logged lookups from history, and compares them.</Empty>;
  };
  const button = (
    <button type="button" aria-disabled={run.isRunning} onClick={start}>
      {run.isRunning ? 'Auditing…' : 'Run audit'}
    </button>
  );
  return (
    <Card title="Audit" aside={button}>
      <Problem message={run.error} />
      <Loaded remote={last}>{newest}</Loaded>
    </Card>
  );
}
