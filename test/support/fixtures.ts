import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pino } from 'pino'
import { test as base, inject } from 'vitest'
import { resolveSettings } from '../../src/config/resolve.ts'
import { Front } from '../../src/process/front.ts'
import { startInstance } from '../../src/process/instance.ts'
import { Backend } from './backend.ts'
import { Client } from './client.ts'
import { Http2Client } from './http2-client.ts'
import { certificate } from './servers.ts'
import { StoreFarm, tapStore } from './stores.ts'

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
  clock: ({}, use) => use(new Clock()),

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

  farm: [
    async ({}, use) => {
      const farm = new StoreFarm()
      await use(farm)
      await farm.close()
    },
    { scope: 'file' },
  ],

  /** A certificate for 127.0.0.1 and localhost. */
  loopbackTls: [
    async ({}, use) => {
      const folder = mkdtempSync(join(tmpdir(), 'larder-test-'))
      await use(certificate(folder, 'localhost', '127.0.0.1'))
      rmSync(folder, { recursive: true })
    },
    { scope: 'worker' },
  ],

  storeUri: ({ farm, folder }, use) => use((kind) => farm.uri(kind, folder)),

  /**
   * Starts a proxy in front of `backend`, on the store that this run is for, with these settings on top.
   * `now` gives it a clock of its own.
   */
  start: async ({ backend, clock, folder, storeUri, loopbackTls }, use) => {
    const running = []
    await use(async (config = {}, { now = clock.now } = {}) => {
      const lines = []
      const logger = pino({ level: 'debug' }, { write: (line) => lines.push(JSON.parse(line)) })
      const uri = await storeUri(inject('store'))
      const stores = {
        meta: uri,
        entity: uri,
        timeout: 10,
        ...(!inject('hotTier') && { hotSize: 0 }),
        ...config.stores,
      }
      const limits = { shutdownTimeout: '20ms', ...config.limits }
      const overHttp2 = inject('http2')
      const listen = { address: '127.0.0.1:0', tls: overHttp2 ? loopbackTls : undefined }
      const settingsWith = (own) =>
        settingsOf({ listen, upstream: backend.url, admin: false, ...own, stores, limits }, folder)
      const settings = settingsWith(config)
      const reload = (next) => started.reload({ settings: settingsWith(next) })
      const front = await Front.bind(settings, logger, now)
      const started = await startInstance(settings, front, logger).catch(async (error) => {
        await front.close()
        throw error
      })
      const instance = { ...started, addresses: front.addresses, adminAddress: front.adminAddress }
      let closing
      const close = () => {
        closing ??= instance.close()
        return closing
      }
      running.push(close)
      const admin = instance.adminAddress && new Client(instance.adminAddress)
      const purge = async (request) => {
        const { status, body } = await admin.send('POST', '/purge', { body: JSON.stringify(request) })
        return { status, json: JSON.parse(body) }
      }
      // Writes run behind the response. Without a memory tier, the next request hits only once they are done.
      const client = new (overHttp2 ? Http2Client : Client)(
        instance.addresses[0],
        stores.hotSize === 0 ? instance.flush : undefined,
      )
      return Object.assign(client, { instance, lines, close, admin, purge, reload })
    })
    await Promise.all(running.map((close) => close()))
  },

  /** Starts a proxy without a memory tier on a store that the test can reach into. */
  tapped: async ({ start, storeUri, clock }, use) => {
    const started = []
    await use(async (kind, config = {}) => {
      const tap = await tapStore(await storeUri(kind), clock.now)
      const stores = { meta: tap.uri, entity: tap.uri, hotSize: 0, ...config.stores }
      const restart = async () => {
        const proxy = await start({ admin: { listen: '127.0.0.1:0' }, ...config, stores })
        started.push({ proxy, tap })
        return proxy
      }
      return { tap, restart, proxy: await restart() }
    })
    for (const { proxy } of started) await proxy.close()
    for (const { tap } of started) await tap.inner.close()
  },

  proxy: async ({ start }, use) => use(await start()),
})

/** Bytes that differ everywhere, so that a misplaced part shows. */
export function patterned(size, seed = 1) {
  const words = new Int32Array(Math.ceil(size / 4))
  for (let index = 0; index < words.length; index++) words[index] = Math.imul(index + seed, 2654435761)
  return Buffer.from(words.buffer, 0, size)
}
