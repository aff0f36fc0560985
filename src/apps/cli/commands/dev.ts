import { type Command, InvalidArgumentError } from 'commander';
import { PrometheusMetrics } from '../../../operations/monitoring/prometheus.js';
import { dataFolderOf, withContext } from '../context.js';
import { addKafkaOptions, type KafkaFlags } from '../kafka.js';
import { portOption } from '../serve.js';
import { supervised } from '../supervisor.js';

type DevFlags = { port: number; sampleRate: number } & KafkaFlags;

function share(text: string): number {
  if (text.trim() !== '' && Number(text) >= 0 && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError('Give a number from 0 to 1.');
}

async function serve(flags: DevFlags, command: Command): Promise<void> {
  const { runDev } = await import('../dev-server.js');
  const metrics = new PrometheusMetrics();
  await withContext(command, (context) => runDev(context, { ...flags, metrics }), {
    mayBeEmpty: true,
    repeatsWarnings: true,
    metrics,
  });
}

export function addDev(program: Command): void {
  addKafkaOptions(program.command('dev'))
    .description('serve the API and the web UI on 127.0.0.1, and reload when the feature file changes')
    .addOption(portOption())
    .option('--sample-rate <share>', 'the share of lookups to log for the audit, from 0 to 1', share, 1)
    .action((flags: DevFlags, command: Command) =>
      supervised(dataFolderOf(command.optsWithGlobals()), () => serve(flags, command)),
    );
}
