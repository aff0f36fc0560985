/** A bundled feature file's syntax tree, with what its top-level names stand for. */
import { type AnyNode, type Expression, type Function as FunctionNode, parse } from 'acorn';
import { isNode } from '../code/syntax.js';
import { CLOCK, ENVIRONMENT, RANDOM } from './findings.js';

export const childrenOf = (node: AnyNode): AnyNode[] =>
  Object.values(node).flat().filter(isNode) as unknown as AnyNode[];

export const isFunctionNode = (node: AnyNode): node is AnyNode & FunctionNode => node.type.includes('Function');

/** By what a global's or a Node module's member is called, as in `Date.now`. */
const OUTSIDE: readonly (readonly [RegExp, string])[] = [
  [/^(Date\.now|(perf_hooks\.)?performance\.now|process\.(hrtime|uptime))\b/, CLOCK],
  [/^(Math\.random|crypto\.(random|getRandomValues))/, RANDOM],
  [
    /^(process\.(env|argv|cwd|pid|platform|arch)\b|(fs|os|child_process)\.(read|exists|stat|exec|host|user|plat)|fetch$)/,
    ENVIRONMENT,
  ],
];

export const outsideReadBy = (path: string): string | undefined => OUTSIDE.find(([pattern]) => pattern.test(path))?.[1];

/** Whether using the global or module may do more than give a value, so that a trial call is not safe. */
export const hasEffects = (path: string): boolean =>
  /^(global|globalThis|process|console|fetch|Promise|queueMicrotask|set(Timeout|Interval|Immediate)|Atomics|eval|Function|require)\b/.test(
    path,
  ) || /^(fs|child_process|https?|net|timers|worker_threads)\b/.test(path);

export class Program {
  readonly #functions: (AnyNode & FunctionNode)[] = [];
  readonly #declared = new Map<string, AnyNode | undefined>();
  readonly #assigned = new Set<string>();

  constructor(private readonly code: string) {
    const program = parse(code, { ecmaVersion: 'latest' });
    for (const node of program.body) {
      if (node.type === 'FunctionDeclaration') this.#declared.set(node.id.name, node);
      for (const { id, init } of node.type === 'VariableDeclaration' ? node.declarations : []) {
        if (id.type === 'Identifier') this.#declared.set(id.name, init ?? undefined);
      }
    }
    const nodes: AnyNode[] = [program];
    for (const node of nodes) {
      if (isFunctionNode(node)) this.#functions.push(node);
      if (node.type === 'AssignmentExpression') this.#noteAssigned(node.left);
      for (const child of childrenOf(node)) nodes.push(child);
    }
  }

  #noteAssigned(target: AnyNode): void {
    if (target.type === 'Identifier') this.#assigned.add(target.name);
    else if (target.type === 'MemberExpression') this.#noteAssigned(target.object);
  }

  /** A method's text starts at its name, before its function node. */
  functionWith(text: string): (AnyNode & FunctionNode) | undefined {
    return this.#functions.find(({ start, end }) => end - start <= text.length && this.code.endsWith(text, end));
  }

  /** Whether a function has a top-level name, and so may be used in several places. */
  isNamed(node: AnyNode): boolean {
    return [...this.#declared.values()].includes(node);
  }

  declares(name: string): boolean {
    return this.#declared.has(name);
  }

  /** What a top-level name is given, if nothing changes it afterwards. */
  constant(name: string): AnyNode | Expression | undefined {
    return this.#assigned.has(name) ? undefined : this.#declared.get(name);
  }

  /** The Node module that a top-level name holds. */
  moduleIn(name: string): string | undefined {
    const node = this.#declared.get(name);
    return (
      node && /^(?:__toESM\()?require\("(?:node:)?([\w/]+)"\)/.exec(this.code.slice(node.start, node.start + 60))?.[1]
    );
  }
}
