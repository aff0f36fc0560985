/** US dollars in us-east-1, on demand, with no free tier. docs/cost.md gives the sources; none is confirmed by a bill. */
export const PRICES = {
  asOf: '2026-12',
  region: 'us-east-1',
  s3: { put: 0.005e-3, get: 0.0004e-3, gbMonth: 0.023 },
  lambda: { request: 0.2e-6, gbSecond: 0.0000166667 },
  kinesisOnDemand: { streamHour: 0.04, gbIn: 0.08, gbOut: 0.04 },
  kinesisProvisioned: { shardHour: 0.015, putUnit: 0.014e-6 },
  /** Each tier's price holds for that many further requests in a month. */
  restApi: [
    { requests: 333e6, each: 3.5e-6 },
    { requests: 667e6, each: 2.8e-6 },
    { requests: 19e9, each: 2.38e-6 },
    { requests: Infinity, each: 1.51e-6 },
  ],
} as const;

export function restApiDollars(requests: number): number {
  let left = requests;
  let dollars = 0;
  for (const tier of PRICES.restApi) {
    dollars += Math.min(left, tier.requests) * tier.each;
    left = Math.max(0, left - tier.requests);
  }
  return dollars;
}
