import { existsSync, unwatchFile, watchFile } from 'node:fs';
import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import { releasesOf } from '../../storage/registry/registry.js';
import { type Context, featureFileOf, followDefinitions, readFeatureFile } from './context.js';
import { note } from './output.js';

/** Polling sees an editor's save-by-rename, and works on every file system. */
const POLL_MS = 200;
const RETRY_MS = 1000;

interface Refusal {
  readonly message: string;
  /** The definitions that the store will not take. Without them, trying again may help. */
  readonly definitions?: string;
}

/** Applies the feature file whenever it, or a file that it imports, changes. */
export class Reloader {
  readonly #watched = new Set<string>();
  #running = Promise.resolve();
  #isStopped = false;
  #refusal: Refusal | undefined;

  constructor(private readonly context: Context) {}

  /** Why the definitions being served are not the file's, if they are not. */
  readonly refusal = (): string | undefined => this.#refusal?.message;

  /** Returns how to stop. */
  start(): () => Promise<void> {
    const file = featureFileOf(this.context.flags);
    this.#watch([file]);
    // A store can be served with no feature file at hand.
    if (existsSync(file)) this.#queueReload();
    const retries = setInterval(() => this.#retry().catch(() => undefined), RETRY_MS).unref();
    return async () => {
      this.#isStopped = true;
      clearInterval(retries);
      for (const each of this.#watched) unwatchFile(each);
      await this.#running;
    };
  }

  /** Says whether any of the files is new. */
  #watch(files: readonly string[]): boolean {
    const added = files.filter(
      (file) => !this.#isStopped && !this.#watched.has(file) && !file.includes('node_modules'),
    );
    for (const file of added) {
      this.#watched.add(file);
      watchFile(file, { interval: POLL_MS, persistent: false }, (now, before) => {
        if (now.ino || before.ino) this.#queueReload();
      });
    }
    return added.length > 0;
  }

  #queueReload(): void {
    this.#running = this.#running.then(() => (this.#isStopped ? undefined : this.#reload()));
  }

  /** The cure may lie outside the watched files: in a new import, on the disk, or in another process's `apply --force`. */
  async #retry(): Promise<void> {
    const running = this.#running;
    await running;
    if (!this.#refusal || this.#isStopped) return;
    const [newest] = releasesOf(await this.context.store.registry.current());
    const { definitions = newest?.definitions } = this.#refusal ?? {};
    if (definitions === newest?.definitions && running === this.#running) this.#queueReload();
  }

  async #reload(): Promise<void> {
    const { store, flags } = this.context;
    let read: string | undefined;
    try {
      const { definitions, inputs } = await readFeatureFile(flags);
      read = definitions.id;
      // Catches an edit made between the read and the start of watching.
      if (this.#watch(inputs)) setTimeout(() => this.#queueReload(), RETRY_MS).unref();
      await followDefinitions(store, definitions, flags);
      if (this.#refusal) note(`${featureFileOf(flags)} is served again.`);
      this.#refusal = undefined;
    } catch (error) {
      const message = messageOf(error);
      if (message !== this.refusal()) note(`error: ${message}\nThe last good definitions are still served.`);
      const mayPass = error instanceof HeadwaterError && error.code === 'unavailable';
      this.#refusal = { message, definitions: mayPass ? undefined : read };
    }
  }
}
