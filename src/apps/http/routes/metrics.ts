import type { PrometheusMetrics } from '../../../operations/monitoring/prometheus.js';
import type { Routes } from '../router.js';

export function metricsRoutes(metrics: PrometheusMetrics): Routes {
  const headers = { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' };
  return (app) => void app.get('/metrics', (context) => context.body(metrics.text(), 200, headers));
}
