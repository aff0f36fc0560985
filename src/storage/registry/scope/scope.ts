/**
 * The globals and Node modules that a feature file sees. Times are UTC, and what comes from the machine goes through
 * an `Outside`. The host program's own are left as they are. This is for repeatable results, and is no security boundary.
 */
import { createRequire } from 'node:module';
import { DEFAULT_LOCALE, inUtc, UtcDate } from '../../../kernel/utc-date.js';
import { type InputKind, LIVE, type Outside } from './outside.js';

type Members = Record<string, unknown>;
type Callable = (...args: unknown[]) => unknown;

/** The name under which a listing of the environment is recorded. No variable can have it. */
export const ALL_VARIABLES = '=';

const PROCESS_VALUES = ['argv', 'execArgv', 'execPath', 'platform', 'arch', 'pid', 'ppid', 'version', 'versions'];

/** By module: the functions whose results come from the machine. */
const READERS: Record<string, readonly [InputKind, RegExp]> = {
  fs: ['file', /^(readFile|exists|readdir|l?stat|access|realpath|readlink|glob)Sync$/],
  child_process: ['machine', /Sync$/],
  os: ['machine', /^(?!set)[a-z]/],
  crypto: ['random', /^random(Bytes|Int|UUID)$/],
};

/** `original` with some members replaced. Writes go to the original. */
function overlay<T extends object>(original: T, members: Members): T {
  const get = (target: T, key: string | symbol) =>
    Object.hasOwn(members, key) ? members[key as string] : Reflect.get(target, key);
  return new Proxy(original, { get, set: (target, key, value) => Reflect.set(target, key, value) });
}

/** Faster to read than an overlay. */
function copyOf(original: object, members: Members): Members {
  const descriptors = { ...Object.getOwnPropertyDescriptors(original), ...Object.getOwnPropertyDescriptors(members) };
  return Object.defineProperties({}, descriptors);
}

function withFixedDefaults(name: string): unknown {
  const original = (Intl as unknown as Members)[name] as Callable;
  const filled = ([locale, options]: unknown[]) => [
    locale === undefined || (Array.isArray(locale) && locale.length === 0) ? DEFAULT_LOCALE : locale,
    name === 'DateTimeFormat' ? inUtc(options as Intl.DateTimeFormatOptions) : options,
  ];
  return new Proxy(original, {
    apply: (target, self, args) => Reflect.apply(target, self, filled(args)),
    construct: (target, args, made) => Reflect.construct(target, filled(args), made),
  });
}

const LOCALIZED = Object.getOwnPropertyNames(Intl).filter((name) => /^[A-Z]/.test(name) && name !== 'Locale');
const FIXED_INTL = copyOf(Intl, Object.fromEntries(LOCALIZED.map((name) => [name, withFixedDefaults(name)])));

function cloneInUtc(...args: Parameters<typeof structuredClone>): unknown {
  const clone = structuredClone(...args);
  const found = new Set<unknown>([clone]);
  for (const each of found) {
    if (each instanceof Date) Object.setPrototypeOf(each, UtcDate.prototype);
    else if (each instanceof Map || each instanceof Set) for (const item of each) found.add(item);
    else if (each && typeof each === 'object') for (const item of Object.values(each)) found.add(item);
  }
  return clone;
}

/** `Date` is shared by all feature files, and only one at a time runs under `Scope.during`. */
let clock: Outside = LIVE;
UtcDate.now = () => clock.read('clock', 'now', Date.now);

export class Scope {
  readonly globals: Members;
  #outside: Outside = LIVE;
  /** Variables that the file set, or read as it loaded. Its functions go on seeing these. */
  readonly #variables = new Map<string, string | undefined>();
  readonly #modules = new Map<string, unknown>();

  constructor(private readonly code: string) {
    const now = this.#reader('clock', 'performance.now', () => performance.now());
    const globals: Members = {
      Date: UtcDate,
      Intl: FIXED_INTL,
      structuredClone: cloneInUtc,
      Math: copyOf(Math, { random: () => this.#outside.read('random', 'Math.random', Math.random) }),
      process: this.#process(),
      performance: new Proxy(performance, { get: (target, key) => (key === 'now' ? now : bound(target, key)) }),
      crypto: new Proxy({}, { get: (_, key) => this.#webCrypto(key) }),
    };
    const global = overlay(globalThis, globals);
    this.globals = Object.assign(globals, { globalThis: global, global });
  }

  /** At any other time, the file reads the real machine. */
  during<T>(outside: Outside, work: () => T): T {
    this.#outside = clock = outside;
    try {
      return work();
    } finally {
      this.#outside = clock = LIVE;
    }
  }

  builtin(specifier: string): unknown {
    const name = specifier.replace(/^node:/, '');
    if (name === 'process') return this.globals.process;
    if (!this.#modules.has(name))
      this.#modules.set(name, this.#wrapped(name, createRequire(process.execPath)(specifier)));
    return this.#modules.get(name);
  }

  #wrapped(name: string, original: Members): unknown {
    if (name === 'perf_hooks') return copyOf(original, { performance: this.globals.performance });
    if (name === 'path') {
      const { cwd } = this.globals.process as NodeJS.Process;
      const { resolve, isAbsolute } = original as unknown as typeof import('node:path');
      const fromCwd = (...parts: string[]) => (parts.some(isAbsolute) ? resolve(...parts) : resolve(cwd(), ...parts));
      return copyOf(original, { resolve: fromCwd });
    }
    if (!Object.hasOwn(READERS, name)) return original;
    const [kind, pattern] = READERS[name]!;
    const readers = Object.keys(original)
      .filter((key) => pattern.test(key) && typeof original[key] === 'function')
      .map((key) => [key, Object.assign(this.#reader(kind, key, original[key] as Callable), original[key])]);
    return copyOf(original, Object.fromEntries(readers));
  }

  #reader(kind: InputKind, name: string, live: Callable): Callable {
    return (...args) =>
      this.#outside === LIVE
        ? live(...args)
        : this.#outside.read(kind, `${name}(${JSON.stringify(args).slice(1, -1)})`, () => live(...args));
  }

  #webCrypto(key: string | symbol): unknown {
    if (key === 'randomUUID') return this.#reader('random', key, () => crypto.randomUUID());
    if (key !== 'getRandomValues') return bound(crypto, key);
    return (array: Uint8Array) => {
      const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
      bytes.set(this.#outside.read('random', key, () => crypto.getRandomValues(new Uint8Array(bytes.length))));
      return array;
    };
  }

  #process(): NodeJS.Process {
    const hrtime = Object.assign(this.#reader('clock', 'hrtime', process.hrtime as Callable), {
      bigint: this.#reader('clock', 'hrtime.bigint', process.hrtime.bigint),
    });
    const members = {
      env: this.#environment(),
      cwd: this.#reader('machine', 'cwd', () => process.cwd()),
      uptime: this.#reader('clock', 'uptime', process.uptime),
      hrtime,
    };
    for (const name of PROCESS_VALUES) {
      const get = () => this.#outside.read('machine', name, () => Reflect.get(process, name));
      Object.defineProperty(members, name, { get });
    }
    return overlay(process, members);
  }

  #variable(name: string | symbol): string | undefined {
    if (typeof name !== 'string') return undefined;
    if (name in Object.prototype) return Reflect.get(Object.prototype, name);
    const live = () => (this.#variables.has(name) ? this.#variables.get(name) : process.env[name]);
    const value = this.#outside.read('env', name, live);
    if (this.#outside !== LIVE) this.#variables.set(name, value);
    return value;
  }

  /** Only those that the code names, whole or by a prefix such as `APP_`: a copy of all would store every secret. */
  #variableNames(): string[] {
    const words = new Set(this.code.match(/\w+/g));
    const prefixes = [...words].filter((word) => /^[A-Z]\w*_$/.test(word));
    const isNamed = (name: string) => words.has(name) || prefixes.some((prefix) => name.startsWith(prefix));
    const set = [...this.#variables].flatMap(([name, value]) => (value === undefined ? [] : [name]));
    return [...new Set([...Object.keys(process.env).filter(isNamed), ...set])].sort();
  }

  #environment(): NodeJS.ProcessEnv {
    const write = (name: string | symbol, value?: string) => Boolean(this.#variables.set(String(name), value));
    return new Proxy<NodeJS.ProcessEnv>(
      {},
      {
        get: (_, name) => this.#variable(name),
        has: (_, name) => this.#variable(name) !== undefined,
        set: (_, name, value) => write(name, String(value)),
        deleteProperty: (_, name) => write(name),
        ownKeys: () => this.#outside.read('env', ALL_VARIABLES, () => this.#variableNames()),
        getOwnPropertyDescriptor: (_, name) => {
          const value = this.#variable(name);
          return typeof value === 'string'
            ? { value, enumerable: true, writable: true, configurable: true }
            : undefined;
        },
      },
    );
  }
}

function bound(target: object, key: string | symbol): unknown {
  const member: unknown = Reflect.get(target, key);
  return typeof member === 'function' ? member.bind(target) : member;
}
