import { onTestFinished, vi } from 'vitest'
import { test as base } from './command.ts'
import { expect } from './fixtures.ts'

const SITE = { Host: 'site.test' }

/** Closes a server, or a group of them, when the test ends. */
export async function own(starting) {
  const server = await starting
  onTestFinished(() => server.close())
  return server
}

export const down = (cause) => expect.stringMatching(new RegExp(`^store is down: .*(?:${cause.source})`))

export const test = base.extend({
  /** Starts a proxy with only this store, and no memory tier. The test fails if anything is printed to the console. */
  on: async ({ start, backend }, use) => {
    const printing = ['log', 'warn', 'error'].map((method) => vi.spyOn(console, method))
    const started = []
    let pages = 0
    backend.serve('*', (_, count) => ({ body: `v${count}` }))
    await use(async (uri, settings = {}) => {
      const stores = { meta: uri, entity: uri, hotSize: 0, ...settings }
      const proxy = await start({ stores, admin: { listen: '127.0.0.1:0' } })
      started.push(proxy)
      const page = (path) => proxy.get(path, SITE)
      return Object.assign(proxy, {
        page,
        /** What it has logged about the store. */
        said: () =>
          proxy.lines
            .filter(({ store }) => store)
            .map(({ msg, error, warning }) => [msg, error ?? warning].filter(Boolean).join(': ')),
        /** Whether a new page is a hit the second time. It must be served either way. */
        async caches() {
          const path = `/page/${pages++}`
          const answers = [await page(path), await page(path)]
          expect(answers.map(({ status }) => status)).toEqual([200, 200])
          return answers[1].cache.includes('hit')
        },
        /** Sends traffic for longer than several reconnections and probes take, none of which may be cached. */
        async missesForAWhile() {
          for (const end = performance.now() + 500; performance.now() < end; ) expect(await this.caches()).toBe(false)
        },
      })
    })
    await Promise.all(started.map((proxy) => proxy.close()))
    const printed = printing.flatMap(({ mock }) => mock.calls)
    for (const spy of printing) spy.mockRestore()
    expect(printed).toEqual([])
  },
})
