import { stateMachineRunner } from '../src/adapters/aws/step-functions.js';
import { fanOut } from '../src/operations/backfill/fan-out.js';
import { setting } from './environment.js';
import { store } from './store.js';

/** Sends a backfill that one Lambda should not take on to the state machine. */
export const largeFills = fanOut(
  store,
  stateMachineRunner(setting('backfillJob')),
  Number(setting('backfillSliceBytes')),
);
