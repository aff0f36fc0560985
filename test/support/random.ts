export { type Random, seeded } from '../../src/operations/cost/random.js';
