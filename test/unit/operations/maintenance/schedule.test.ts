import { expect, test } from 'vitest';
import { nextTime } from '../../../../src/operations/cron.js';
import { runDueJobs } from '../../../../src/operations/maintenance/schedule.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { memoryStore } from '../../../support/memory-store.js';
import { iso } from '../../../support/project.js';

const HOUR = 3_600_000;
const hourly = { cron: '0 * * * *', timezone: 'UTC' };

test('a schedule follows its time zone across a clock change', () => {
  const schedule = { cron: '0 3 * * *', timezone: 'Europe/Berlin' };
  expect(iso(nextTime(schedule, Date.parse('2026-03-27T12:00:00Z')))).toBe('2026-03-28T02:00:00.000Z');
  expect(iso(nextTime(schedule, Date.parse('2026-03-28T12:00:00Z')))).toBe('2026-03-29T01:00:00.000Z');
});

test('a job waits for its first time, and runs once for all that it missed, however many sweep', async () => {
  const store = memoryStore();
  let runs = 0;
  const jobs = [{ name: 'a', schedule: hourly, run: async () => runs++ }];
  await runDueJobs(store, jobs);
  store.clock.time += HOUR - 1;
  await runDueJobs(store, jobs);
  expect(runs).toBe(0);
  store.clock.time += 5 * HOUR;
  await Promise.all([runDueJobs(store, jobs), runDueJobs(store, jobs)]);
  expect(runs).toBe(1);
});

test('a failed job holds up no other, and is tried again after a pause', async () => {
  const store = memoryStore();
  const ran: string[] = [];
  const job = (name: string, failures: number) => ({
    name,
    schedule: hourly,
    async run() {
      ran.push(name);
      if (failures-- > 0) throw new Error('no disk');
    },
  });
  const jobs = [job('bad', 1), job('good', 0)];
  await runDueJobs(store, jobs);
  store.clock.time += HOUR;
  await expect(runDueJobs(store, jobs)).rejects.toMatchObject({
    message: 'The scheduled job bad failed: no disk',
    errors: [{ message: 'The scheduled job bad failed: no disk' }],
  });
  await runDueJobs(store, jobs);
  expect(ran).toEqual(['bad', 'good']);
  store.clock.time += 5 * 60_000;
  await runDueJobs(store, jobs);
  expect(ran).toEqual(['bad', 'good', 'bad']);
});

test('a job that uses up its turn goes on next time, after the others', async () => {
  const store = memoryStore();
  const ran = [];
  let steps = 5;
  const slow = async (_, deadline) => {
    ran.push('slow');
    do store.clock.time += 60_000;
    while (--steps > 0 && !deadline.shouldStop());
  };
  const jobs = [
    { name: 'slow', schedule: hourly, run: slow },
    { name: 'quick', schedule: hourly, run: async () => ran.push('quick') },
  ];
  await runDueJobs(store, jobs);
  store.clock.time += HOUR;
  for (let minute = 0; minute < 5; minute++) await runDueJobs(store, jobs, Deadline.after(store.clock, 60_000));
  expect(ran).toEqual(['slow', 'quick', 'slow', 'slow']);
  expect(steps).toBe(0);
});

test('the record and the lease of a job that is gone expire', async () => {
  const store = memoryStore();
  const jobs = [{ name: 'a', schedule: hourly, run: async () => {} }];
  await runDueJobs(store, jobs);
  store.clock.time += HOUR;
  await runDueJobs(store, jobs);
  expect([...store.online.items.keys()]).toEqual(['schedule/a', 'lease/schedule/a']);
  store.online.deleteExpired(store.clock.time + 48 * HOUR);
  expect([...store.online.items.keys()]).toEqual(['schedule/a']);
  store.online.deleteExpired(store.clock.time + 402 * 24 * HOUR);
  expect(store.online.items.size).toBe(0);
});
