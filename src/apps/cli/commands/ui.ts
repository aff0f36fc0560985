import type { Command } from 'commander';
import { withContext } from '../context.js';
import { portOption } from '../serve.js';

export function addUi(program: Command): void {
  program
    .command('ui')
    .description('serve the web UI alone on 127.0.0.1, as for a deployed store')
    .addOption(portOption())
    .action(async (flags: { port: number }, command: Command) => {
      const { runUi } = await import('../ui-server.js');
      await withContext(command, (context) => runUi(context, flags), { mayBeEmpty: true });
    });
}
