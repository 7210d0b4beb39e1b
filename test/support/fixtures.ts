import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pino } from 'pino'
import { test as base } from 'vitest'
import { resolveSettings } from '../../src/config/resolve.ts'
import { startInstance } from '../../src/process/instance.ts'
import { Backend } from './backend.ts'
import { Client } from './client.ts'

export { describe, expect } from 'vitest'

export const settingsOf = (config, baseDir = tmpdir()) => resolveSettings(config, { baseDir, sourceOf: () => 'test' })

/** Stands still until it is moved. */
class Clock {
  time = Math.floor(Date.now() / 1000) * 1000
  now = () => this.time

  advance(seconds) {
    this.time += seconds * 1000
  }

  date(secondsFromNow = 0) {
    return new Date(this.time + secondsFromNow * 1000).toUTCString()
  }
}

export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads a fixture's needs from this pattern.
  clock: ({}, use) => use(new Clock()),

  // biome-ignore lint/correctness/noEmptyPattern: as above.
  folder: async ({}, use) => {
    const folder = mkdtempSync(join(tmpdir(), 'larder-test-'))
    await use(folder)
    rmSync(folder, { recursive: true, force: true })
  },

  backend: async ({ clock }, use) => {
    const backend = await new Backend(clock).listen()
    await use(backend)
    await backend.close()
  },

  /** Starts a proxy in front of `backend`, with these settings on top. */
  start: async ({ backend, clock, folder }, use) => {
    const running = []
    await use(async (config = {}) => {
      const lines = []
      const logger = pino({ level: 'debug' }, { write: (line) => lines.push(JSON.parse(line)) })
      const limits = { shutdownTimeout: '20ms', ...config.limits }
      const settings = settingsOf({ listen: '127.0.0.1:0', upstream: backend.url, ...config, limits }, folder)
      const instance = await startInstance(settings, logger, clock.now)
      let closing
      const close = () => {
        closing ??= instance.close()
        return closing
      }
      running.push(close)
      return Object.assign(new Client(instance.addresses[0]), { instance, lines, close })
    })
    await Promise.all(running.map((close) => close()))
  },

  proxy: async ({ start }, use) => use(await start()),
})

/** Bytes that differ everywhere, so that a misplaced part shows. */
export function patterned(size, seed = 1) {
  const words = new Uint32Array(Math.ceil(size / 4)).map((_, index) => Math.imul(index + seed, 2654435761))
  return Buffer.from(words.buffer, 0, size)
}
