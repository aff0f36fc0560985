/** Serves on this machine alone. There is no login, so a web page from elsewhere must not be able to call in. */
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createAdaptorServer } from '@hono/node-server';
import { HeadwaterError, show } from '../../kernel/errors.js';
import { createRouter, type Routes } from './router.js';

const LOOPBACK = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d+)?$/i;

const sameOriginOnly: Routes = (app) => {
  app.use(({ req }, next) => {
    const host = req.header('host') ?? '';
    const origin = req.header('origin');
    // Another name can be made to resolve to this machine.
    if (!LOOPBACK.test(host))
      throw new HeadwaterError('forbidden', `Host ${show(host)} is refused. Use 127.0.0.1 or localhost.`);
    if (origin === undefined || origin === `http://${host}`) return next();
    throw new HeadwaterError('forbidden', `Requests from the page at ${show(origin)} are refused.`);
  });
};

export interface LoopbackServer {
  readonly url: string;
  /** Lets the requests under way finish. */
  close(): Promise<void>;
}

export async function serveOnLoopback(port: number, ...groups: Routes[]): Promise<LoopbackServer> {
  const server = createAdaptorServer({ fetch: createRouter(sameOriginOnly, ...groups).fetch }) as Server;
  // Closing an idle connection would now and then cut off a request already on its way, and a write is not sent twice.
  server.keepAliveTimeout = 0;
  await new Promise<void>((resolve, reject) => {
    server.once('error', (error: NodeJS.ErrnoException) => {
      const problem = error.code === 'EADDRINUSE' ? 'is in use' : `cannot be opened (${error.code})`;
      reject(new HeadwaterError('conflict', `Port ${port} ${problem}. Choose another with --port.`));
    });
    server.listen(port, '127.0.0.1', resolve);
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        setInterval(() => server.closeIdleConnections(), 50).unref();
        setTimeout(() => server.closeAllConnections(), 3000).unref();
      }),
  };
}
