import type { SourcePlan } from '../../../kernel/plan.js';
import { changeDecider } from './changes.js';
import type { Decider } from './decider.js';
import { eventDecider } from './events.js';

/** A table's writes are decided as events are. */
const DECIDERS: Record<SourcePlan['kind'], Decider> = { events: eventDecider, cdc: changeDecider, table: eventDecider };

export const deciderOf = ({ kind }: SourcePlan): Decider => DECIDERS[kind];
