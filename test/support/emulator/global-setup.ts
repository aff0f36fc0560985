/** One emulator and one deployment for a whole run. */
import type { TestProject } from 'vitest/node';
import { build, deploy, openEmulator } from '../../../scripts/emulator/deploy.mjs';

export default async function setup(project: TestProject) {
  const { stop, ...emulator } = await openEmulator();
  if (!(emulator.isKept && process.env.HEADWATER_SKIP_DEPLOY)) {
    if (!process.env.HEADWATER_SKIP_BUILD) await build(emulator);
    // Small enough that a test's job has several tasks in each stage.
    await deploy(emulator, { context: { 'headwater:jobTaskBytes': 20_000 } });
  }
  project.provide('emulator', emulator);
  return stop;
}
