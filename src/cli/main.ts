#!/usr/bin/env node
import cluster from 'node:cluster'
import { tuneRuntime } from '../process/runtime.ts'

// Without a listener, USR1 opens Node's inspector. So this comes before the rest of the program is even loaded.
process.on('SIGUSR1', () => {})
tuneRuntime()

// A process manager may itself use node:cluster, so being a worker is not enough.
if (cluster.isWorker && process.env.LARDER_IS_WORKER) {
  const [{ runWorker }, library] = await Promise.all([import('../process/worker.ts'), import('../index.ts')])
  await runWorker(library)
} else await (await import('./dispatch.ts')).dispatch(process.argv.slice(2))
