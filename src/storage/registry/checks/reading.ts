/**
 * Reads a function's text, down every branch and into the helpers that it calls, and follows its arguments through
 * variables and patterns. Where it cannot tell, it says nothing.
 */
import type * as ast from 'acorn';
import { CLOCK, type Finding, LOCALE, type UserFunction } from './findings.js';
import {
  common,
  equality,
  type Facts,
  factsIf,
  type Known,
  knownField,
  MAY_NOT_RUN,
  NONE_IS_NULL,
  negated,
  notZero,
  ordering,
  union,
  type Variables,
} from './knowledge.js';
import { childrenOf, hasEffects, isFunctionNode, outsideReadBy, type Program } from './program.js';

export interface Reading {
  readonly findings: readonly Finding[];
  /** Names that the row lacks, and that the function is right to ask for. */
  readonly excused: ReadonlySet<string>;
  readonly mayGiveNull: boolean;
  readonly hasEffects: boolean;
  /** Where the function is in the script. */
  readonly start?: number;
}

const MOST_CALLS = 500;
const ARITHMETIC = /^([-+*/%&|^]|\*\*|<<|>>>?)=?$/;
const TAKES_NUMBERS = /^(Math\.\w+|Number|Date)$/;
/** Methods of text and numbers, by where they take a locale. Their default cannot be changed for one file alone. */
const LOCALE_ARGUMENT = new Map([
  ['localeCompare', 1],
  ['toLocaleLowerCase', 0],
  ['toLocaleUpperCase', 0],
]);

class Reader {
  findings: Finding[] = [];
  readonly excused = new Set<string>();
  hasEffects = false;
  #variables: Variables = new Map();
  /** Null where no code can run, as after a `return`. */
  #facts: Facts | null = [];
  #results: Known[] = [];
  /** The fields that have been looked at, in order. */
  readonly #seen: string[] = [];
  readonly #running: ast.AnyNode[] = [];
  #calls = 0;

  constructor(
    private readonly program: Program,
    private readonly subject: UserFunction,
  ) {}

  #knows(fact: string): boolean {
    return this.#facts?.includes(fact) ?? true;
  }

  #learn(facts?: Facts): void {
    this.#facts &&= union(this.#facts, facts);
  }

  #report(kind: Finding['kind'], name: string, { start }: ast.Node): void {
    if (this.findings.some((other) => other.kind === kind && other.name === name)) return;
    this.findings.push({ kind, name, offset: start });
  }

  #isUnguarded({ field }: Known): boolean {
    return Boolean(field?.isNullable) && !this.#knows(field!.name) && !this.#knows(NONE_IS_NULL);
  }

  #useAsNumber(value: Known, node: ast.Node): void {
    if (this.#isUnguarded(value)) this.#report('null', value.field!.name, node);
  }

  /** The value with no trace of a field that is known here not to be null, for use elsewhere. */
  #settled(value: Known): Known {
    return value.field?.isNullable && !this.#isUnguarded(value) ? { ...value, field: undefined } : value;
  }

  /** Reads code that runs only if `facts` hold, and gives the facts at its end. */
  #branch(facts: Facts | undefined, node?: ast.AnyNode | null): { value: Known; after: Facts | null } {
    const before = this.#facts;
    this.#learn(facts);
    const branch = { value: this.#settled(node ? this.read(node) : {}), after: this.#facts };
    this.#facts = before;
    return branch;
  }

  #either(values: readonly Known[]): Known {
    if (values.length === 1) return values[0]!;
    const field = values.find((value) => value.field?.isNullable)?.field;
    return { ...(field && knownField(field)), mayBeNull: values.some(({ mayBeNull }) => mayBeNull) };
  }

  #variable(node: ast.Identifier): Known {
    const { name } = node;
    const local = this.#variables.get(name)?.value;
    if (local?.field) this.#seen.push(local.field.name);
    if (local?.argument === 'field') this.#seen.push(NONE_IS_NULL);
    if (local) return local;
    if (name === 'undefined') return { literal: { value: undefined }, mayBeNull: true, isFixed: true };
    if (!this.program.declares(name) || this.program.moduleIn(name)) {
      return this.#global(this.program.moduleIn(name) ?? name, node);
    }
    return this.#constant(this.program.constant(name));
  }

  #constant(node?: ast.AnyNode): Known {
    if (node && isFunctionNode(node)) return { function: { node, variables: new Map() }, isFixed: true };
    if (node?.type === 'Literal') return { literal: node, isFixed: true };
    if (node?.type !== 'ObjectExpression' || node.properties.some(({ type }) => type !== 'Property'))
      return { isFixed: true };
    const members = (node.properties as ast.Property[]).flatMap(({ key, value, computed, kind }) =>
      key.type === 'Identifier' && !computed && kind === 'init' ? [[key.name, this.#constant(value)] as const] : [],
    );
    return { members: new Map(members), isFixed: true };
  }

  #global(path: string, node: ast.Node): Known {
    const outside = outsideReadBy(path);
    if (outside) this.#report('outside', outside, node);
    this.hasEffects ||= hasEffects(path);
    return { path, isFixed: true };
  }

  #keyOf(key: ast.AnyNode, isComputed: boolean): string | undefined {
    if (!isComputed && key.type === 'Identifier') return key.name;
    const { literal } = this.read(key);
    return literal && String(literal.value);
  }

  #member(object: Known, name: string | undefined, node: ast.Node): Known {
    if (name === undefined) return {};
    if (object.path) {
      if (name === 'default') return object;
      return this.#global(/^global(This)?$/.test(object.path) ? name : `${object.path}.${name}`, node);
    }
    if (!object.argument) return object.members?.get(name) ?? { isFixed: object.isFixed };
    const field = object.argument === 'field' && this.subject.fields.find((each) => each.name === name);
    if (field) {
      this.#seen.push(name);
      return knownField(field);
    }
    const isTime = object.argument === 'context' && name === 'at' && this.subject.hasContext;
    if (isTime || name in Object.prototype || this.excused.has(name) || this.#knows(MAY_NOT_RUN)) return {};
    this.#report(object.argument, name, node);
    return { missing: name };
  }

  #memberExpression(node: ast.MemberExpression): { object: Known; name?: string; value: Known } {
    const seen = this.#seen.length;
    const object = this.read(node.object);
    if (object.argument) this.#seen.length = seen;
    const name = this.#keyOf(node.property, node.computed);
    if (!node.optional && object.field?.type === 'timestamp' && this.#isUnguarded(object)) {
      this.#report('nullTime', object.field.name, node);
    }
    const value = this.#member(object, name, node.property);
    if (!object.ifPresent) return { object, name, value };
    // A member, or what a method gives, is there only if its owner is.
    const mayBeNull = object.mayBeNull || (node.optional && this.#isUnguarded(object));
    return { object, name, value: { ifPresent: object.ifPresent, ifTrue: object.ifPresent, mayBeNull } };
  }

  #bind(pattern: ast.AnyNode, value: Known): void {
    if (pattern.type === 'Identifier') this.#variables.set(pattern.name, { value });
    else if (pattern.type === 'RestElement') this.#bind(pattern.argument, {});
    else if (pattern.type === 'AssignmentPattern') {
      // A default stands in for undefined, and not for null.
      const fallback = this.read(pattern.right);
      const isAbsent = value.literal && value.literal.value === undefined;
      const isSpare = value.argument === 'context' && !this.subject.hasContext;
      this.#bind(pattern.left, isAbsent || isSpare ? fallback : value);
    } else if (pattern.type === 'ObjectPattern') {
      for (const each of pattern.properties) {
        if (each.type === 'RestElement') this.#bind(each.argument, { argument: value.argument });
        else this.#bind(each.value, this.#member(value, this.#keyOf(each.key, each.computed), each));
      }
    } else if (pattern.type === 'ArrayPattern') {
      for (const [index, each] of pattern.elements.entries()) {
        if (each) this.#bind(each, value.members?.get(String(index)) ?? {});
      }
    }
  }

  #assign(target: ast.AnyNode): void {
    if (target.type === 'Identifier') {
      const variable = this.#variables.get(target.name);
      if (variable) variable.value = {};
    } else if (target.type === 'MemberExpression') {
      const [object, name] = [this.read(target.object), this.#keyOf(target.property, target.computed)];
      // What a function writes to its row, it may read back.
      if (object.argument && name !== undefined) this.excused.add(name);
      if (object.argument) this.#learn([name ?? NONE_IS_NULL]);
    } else for (const child of childrenOf(target)) this.#assign(child);
  }

  /** With no `args`, nothing is known of them. */
  call({ node, variables }: NonNullable<Known['function']>, args?: readonly Known[]): Known {
    if (this.#running.includes(node) || ++this.#calls > MOST_CALLS) return {};
    this.hasEffects ||= node.async;
    const outer = { variables: this.#variables, facts: this.#facts, results: this.#results };
    this.#running.push(node);
    this.#variables = new Map(variables);
    this.#results = [];
    for (const [index, parameter] of node.params.entries()) {
      this.#bind(parameter, args ? (args[index] ?? { literal: { value: undefined }, isFixed: true }) : {});
    }
    const value = this.#settled(this.read(node.body));
    if (node.expression) this.#results.push(value);
    else if (this.#facts) this.#results.push({ mayBeNull: true });
    const result = this.#either(this.#results);
    this.#running.pop();
    [this.#variables, this.#facts, this.#results] = [outer.variables, outer.facts, outer.results];
    return result;
  }

  #callExpression(node: ast.CallExpression | ast.NewExpression): Known {
    const seen = this.#seen.length;
    const method = node.callee.type === 'MemberExpression' ? this.#memberExpression(node.callee) : undefined;
    const callee = method?.value ?? this.read(node.callee);
    const args = node.arguments.map((argument) => this.read(argument));
    const handed = this.#seen.slice(seen);
    const isFixed = callee.isFixed && args.every((each) => each.isFixed);
    // A call that tests fields in a way that cannot be followed is taken to guard them.
    const opaque = { ifTrue: handed, ifFalse: handed, isFixed };
    if (callee.function) {
      const result = this.call(callee.function, node.arguments.some(isSpread) ? undefined : args);
      const isFollowed = result.field || result.ifTrue?.length || result.ifFalse?.length;
      return isFollowed ? result : { ...result, ...opaque, ifPresent: handed };
    }
    for (const argument of args) if (argument.function) this.call(argument.function);
    const { path = '' } = callee;
    if (path === 'Date' && (node.type === 'CallExpression' || args.length === 0)) this.#report('outside', CLOCK, node);
    if (TAKES_NUMBERS.test(path)) for (const argument of args) this.#useAsNumber(argument, node);
    const isNumberText = method?.name === 'toLocaleString' && /^(int|float)$/.test(method.object.field?.type ?? '');
    const locale = isNumberText ? 0 : LOCALE_ARGUMENT.get(method?.name ?? '');
    if (locale !== undefined && args.length <= locale) this.#report('outside', LOCALE, node);
    if (/hasOwn|^Reflect\.has$/.test(`${path}${path ? '' : method?.name}`)) return { isFixed: true };
    return { ...opaque, ifPresent: callee.ifPresent, mayBeNull: callee.mayBeNull };
  }

  #binary(node: ast.BinaryExpression): Known {
    const { operator } = node;
    const [left, right] = [this.read(node.left), this.read(node.right)];
    const isFixed = (left.isFixed && right.isFixed) || (operator === 'in' && Boolean(right.argument));
    if (operator === 'in') return { isFixed };
    if (operator === 'instanceof') return { ifTrue: left.ifPresent, isFixed };
    if (/^[=!]=/.test(operator)) {
      const [value, other] = left.literal ? [right, left] : [left, right];
      const equal = { ...equality(value, other, operator.length === 3), isFixed };
      return operator.startsWith('!') ? negated(equal) : equal;
    }
    const isText = [left, right].some(
      (each) => typeof each.literal?.value === 'string' || each.field?.type === 'string',
    );
    if (operator === '+' && isText) return { isFixed };
    this.#useAsNumber(left, node.left);
    this.#useAsNumber(right, node.right);
    if (!ARITHMETIC.test(operator)) {
      const [larger, smaller] = operator.startsWith('>') ? [left, right] : [right, left];
      return { ...ordering(larger, smaller, operator.endsWith('=')), isFixed };
    }
    const mayDivideByZero = operator === '/' && right.field && !this.#knows(notZero(right.field.name));
    return { mayBeNull: left.mayBeNull || right.mayBeNull || mayDivideByZero, isFixed };
  }

  #logical({ operator, left: leftNode, right: rightNode }: ast.LogicalExpression): Known {
    const left = this.read(leftNode);
    const { value: right } = this.#branch(factsIf(left, operator === '&&'), rightNode);
    const isFixed = left.isFixed || (right.isFixed && !right.literal);
    if (operator === '&&') {
      const { field, mayBeNull } = this.#either([this.#settled(left), right]);
      const ifPresent = field && union([field.name], right.ifPresent);
      const [ifTrue, ifFalse] = [union(left.ifTrue, right.ifTrue), common(left.ifFalse, right.ifFalse)];
      return { field, mayBeNull, ifPresent, ifTrue, ifFalse, isFixed };
    }
    // A helper that serves rows of several kinds may try one name and then another.
    const missing = left.missing ?? right.missing;
    const isShared = this.#running.length > 1 || this.program.isNamed(this.#running[0]!);
    if (missing !== undefined && (left.field || right.field) && isShared) {
      this.excused.add(missing);
      this.findings = this.findings.filter(({ name }) => name !== missing);
    }
    if (left.argument || (left.field && !this.#isUnguarded(left) && operator === '??')) return left;
    const { field, mayBeNull, ifPresent } = right;
    if (operator === '??') return { field, mayBeNull, ifPresent, ifTrue: right.literal?.value ? [] : left.ifTrue };
    const ifTrue = right.literal && !right.literal.value ? left.ifTrue : common(left.ifTrue, right.ifTrue);
    return { field, mayBeNull, ifPresent, ifTrue, ifFalse: union(left.ifFalse, right.ifFalse), isFixed };
  }

  #conditional(node: ast.IfStatement | ast.ConditionalExpression): Known {
    const test = this.read(node.test);
    const yes = this.#branch(factsIf(test, true), node.consequent);
    const no = this.#branch(factsIf(test, false), node.alternate);
    const wasSure = !this.#knows(MAY_NOT_RUN);
    if (!yes.after || !no.after) this.#facts = yes.after ?? no.after;
    else this.#facts = common(yes.after, no.after).filter((fact) => !(wasSure && fact === MAY_NOT_RUN));
    return this.#either([yes.value, no.value]);
  }

  #switch(node: ast.SwitchStatement): void {
    const subject = this.read(node.discriminant);
    let earlier: Facts = subject.isFixed ? [MAY_NOT_RUN] : [];
    for (const each of node.cases) {
      const test = each.test ? this.read(each.test) : {};
      const match = subject.literal?.value === true ? test : equality(subject, test, true);
      const body = { ...each, type: 'BlockStatement', body: each.consequent } as const;
      this.#branch(union(earlier, each.test ? match.ifTrue : []), body);
      earlier = union(earlier, match.ifFalse);
    }
    this.#learn(earlier);
    if (node.cases.some(({ test }) => !test) && node.cases.every(leaves)) this.#facts = null;
  }

  #inBlock(read: () => void): void {
    const outer = this.#variables;
    this.#variables = new Map(outer);
    read();
    this.#variables = outer;
  }

  #statement(node: ast.AnyNode): void {
    switch (node.type) {
      case 'BlockStatement':
        this.#inBlock(() => {
          for (const each of node.body) if (each.type === 'FunctionDeclaration') this.#bind(each.id, this.read(each));
          for (const each of node.body) this.read(each);
        });
        break;
      case 'VariableDeclarator':
        this.#bind(node.id, node.init ? this.read(node.init) : {});
        break;
      case 'ExpressionStatement': {
        // A call made for its effect may be an assertion.
        const { ifTrue } = this.read(node.expression);
        if (node.expression.type === 'CallExpression') this.#learn(ifTrue);
        break;
      }
      case 'ReturnStatement':
        this.#results.push(node.argument ? this.#settled(this.read(node.argument)) : { mayBeNull: true });
        this.#facts = null;
        break;
      case 'ThrowStatement':
      case 'BreakStatement':
      case 'ContinueStatement':
        if (node.type === 'ThrowStatement') this.read(node.argument);
        this.#facts = null;
        break;
      case 'SwitchStatement':
        this.#switch(node);
        break;
      case 'WhileStatement':
      case 'ForStatement':
        this.#inBlock(() => {
          if (node.type === 'ForStatement' && node.init) this.read(node.init);
          if (node.type === 'ForStatement' && node.update) this.#assign(node.update);
          this.#branch(node.test ? this.read(node.test).ifTrue : [], node.body);
        });
        break;
      case 'CatchClause':
        this.#inBlock(() => {
          if (node.param) this.#bind(node.param, {});
          this.read(node.body);
        });
        break;
      case 'VariableDeclaration':
        for (const each of node.declarations) this.read(each);
        break;
      default:
        this.#inBlock(() => {
          for (const child of childrenOf(node).sort((a, b) => a.start - b.start)) this.#branch([], child);
        });
    }
  }

  #collection(entries: readonly (readonly [string | undefined, ast.AnyNode | null])[]): Known {
    const members = new Map<string, Known>();
    for (const [name, node] of entries) {
      const value = node ? this.read(node) : {};
      if (value.function) this.call(value.function);
      if (name !== undefined) members.set(name, value);
    }
    return entries.some(([, node]) => node && isSpread(node)) ? {} : { members };
  }

  #object({ properties }: ast.ObjectExpression): Known {
    const [only] = properties;
    if (properties.length === 1 && only?.type === 'SpreadElement')
      return { argument: this.read(only.argument).argument };
    return this.#collection(
      properties.map((each) =>
        each.type === 'Property' ? [this.#keyOf(each.key, each.computed), each.value] : [undefined, each],
      ),
    );
  }

  read(node: ast.AnyNode): Known {
    if (isFunctionNode(node)) return { function: { node, variables: this.#variables } };
    switch (node.type) {
      case 'Literal':
        return { literal: node, mayBeNull: node.value === null, isFixed: true };
      case 'Identifier':
        return this.#variable(node);
      case 'MemberExpression':
        return this.#memberExpression(node).value;
      case 'ChainExpression':
        return this.read(node.expression);
      case 'SequenceExpression':
        return node.expressions.map((each) => this.read(each)).at(-1)!;
      case 'CallExpression':
      case 'NewExpression':
        return this.#callExpression(node);
      case 'BinaryExpression':
        return this.#binary(node);
      case 'LogicalExpression':
        return this.#logical(node);
      case 'IfStatement':
      case 'ConditionalExpression':
        return this.#conditional(node);
      case 'ArrayExpression':
        return this.#collection(node.elements.map((each, index) => [String(index), each]));
      case 'ObjectExpression':
        return this.#object(node);
      case 'UnaryExpression': {
        const value = this.read(node.argument);
        if (node.operator === '!') return negated(value);
        if (node.operator === 'typeof') return { typeOf: value, isFixed: value.isFixed };
        if (node.operator === 'void') return { literal: { value: undefined }, mayBeNull: true, isFixed: true };
        if (node.operator !== 'delete') this.#useAsNumber(value, node);
        return { isFixed: value.isFixed };
      }
      case 'UpdateExpression':
        this.#useAsNumber(this.read(node.argument), node);
        this.#assign(node.argument);
        return {};
      case 'AssignmentExpression': {
        const operands = ARITHMETIC.test(node.operator) ? [node.left, node.right] : [];
        for (const operand of operands) this.#useAsNumber(this.read(operand), operand);
        if (operands.length === 0) this.read(node.right);
        this.#assign(node.left);
        return {};
      }
      default:
        this.#statement(node);
        return {};
    }
  }
}

const isSpread = ({ type }: ast.Node): boolean => type === 'SpreadElement';

const leaves = ({ consequent }: ast.SwitchCase): boolean =>
  consequent.length === 0 || /^(Return|Throw)/.test(consequent.at(-1)!.type);

export function readFunction(program: Program, subject: UserFunction): Reading {
  const node = program.functionWith(String(subject.value));
  const reader = new Reader(program, subject);
  const result = node && reader.call({ node, variables: new Map() }, [{ argument: 'field' }, { argument: 'context' }]);
  const { findings, excused, hasEffects } = reader;
  const mayGiveNull = Boolean(result?.mayBeNull || result?.field?.isNullable);
  return { findings, excused, hasEffects, mayGiveNull, start: node?.start };
}
