import { unwatchFile, watchFile } from 'node:fs';
import { messageOf } from '../../kernel/errors.js';
import { type Context, followDefinitions, readFeatureFile } from './context.js';
import { note } from './output.js';

/** Polling sees an editor's save-by-rename, and works on every file system. */
const POLL_MS = 200;

/** Applies the feature file whenever it, or a file that it imports, changes. Returns how to stop. */
export function reloadOnChange({ store, flags }: Context): () => Promise<void> {
  const watched = new Set<string>();
  let running = Promise.resolve();
  let isStopped = false;

  async function reload(): Promise<void> {
    try {
      const { definitions, inputs } = await readFeatureFile(flags);
      for (const file of inputs) {
        if (isStopped || watched.has(file) || file.includes('node_modules')) continue;
        watched.add(file);
        watchFile(file, { interval: POLL_MS, persistent: false }, queueReload);
      }
      await followDefinitions(store, definitions, flags);
    } catch (error) {
      note(`error: ${messageOf(error)}\nThe last good definitions are still served.`);
    }
  }

  function queueReload(): void {
    running = running.then(reload);
  }

  queueReload();
  // Catches an edit made between the first read and the start of watching.
  const recheck = setTimeout(queueReload, 5 * POLL_MS).unref();
  return async () => {
    isStopped = true;
    clearTimeout(recheck);
    for (const file of watched) unwatchFile(file, queueReload);
    await running;
  };
}
