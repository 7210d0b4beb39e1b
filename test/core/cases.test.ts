import { afterAll, beforeAll, describe } from 'vitest'
import { Backend } from '../support/backend.ts'
import { sparePort } from '../support/servers.ts'
import { StoreFarm } from '../support/stores.ts'
import { busyUrl } from './cases/busy-url.ts'
import { departedClients } from './cases/departed-clients.ts'
import { failedWrites } from './cases/failed-writes.ts'
import { heldUser, publicPage } from './cases/held-user.ts'
import { largePurges } from './cases/large-purges.ts'
import { manyBrowsers } from './cases/many-browsers.ts'
import { COMBINATIONS, Deployment } from './deployment.ts'

const farm = new StoreFarm()
afterAll(() => farm.close())

// Starting the command takes longer than most cases, so they share one, each on paths of its own.
describe.for(COMBINATIONS)('$store, workers: $workers', (combination) => {
  const site = new Deployment(combination)
  const mortal = new Backend({ now: Date.now })

  beforeAll(async () => {
    const { backend, folder } = await site.open()
    await mortal.listen(await sparePort())
    await site.start(await farm.uri(site.store, folder), {
      routes: [
        // Shorter than the second for which one user waits for another.
        { path: '/impatient/*', upstream: { servers: backend.url, responseTimeout: '800ms' } },
        { path: '/narrow/*', upstream: { servers: backend.url, maxConcurrent: 2 } },
        { path: '/mortal/*', upstream: mortal.url },
      ],
    })
  })
  afterAll(() => Promise.all([site.close(), mortal.close()]))

  describe.concurrent('side by side', () => {
    heldUser(site)
    failedWrites(site, mortal)
  })
  // These keep the machine busy, which would run the cases above into their short timeout.
  describe.concurrent('under load', () => {
    publicPage(site)
    busyUrl(site)
  })
  departedClients(site)
  manyBrowsers(site)
  largePurges(site)
})
