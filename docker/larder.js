#!/usr/bin/env node
import { constants } from 'node:os'

// The kernel drops a signal that PID 1 has no handler for, so a stop that came before Larder's own would be lost.
if (process.pid === 1) {
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGQUIT']) {
    process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(128 + constants.signals[signal]))
  }
}

await import('../dist/src/cli/main.js')
