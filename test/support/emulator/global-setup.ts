/** One emulator and one deployment for a whole run. */
import type { TestProject } from 'vitest/node';
import { build, deploy, openEmulator } from '../../../scripts/emulator/deploy.mjs';

export default async function setup(project: TestProject) {
  const { stop, ...emulator } = await openEmulator();
  if (!(emulator.isKept && process.env.HEADWATER_SKIP_DEPLOY)) {
    if (!process.env.HEADWATER_SKIP_BUILD) await build(emulator);
    await deploy(emulator);
  }
  project.provide('emulator', emulator);
  return stop;
}
