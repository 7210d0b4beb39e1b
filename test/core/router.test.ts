import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from '../fleet/site.ts'
import { Client } from '../support/client.ts'
import { expect } from '../support/fixtures.ts'
import { urlOf } from './deployment.ts'

test('an admin purge with workers does not build the router again', async ({ larder, backend, folder }) => {
  // To build a router is to name each route's partition, and that turns its condition into text.
  const tally = join(folder, 'tally')
  writeFileSync(
    join(folder, 'proxy.config.ts'),
    `import { appendFileSync } from 'node:fs'
    const when = () => true
    when.toString = () => {
      appendFileSync(${JSON.stringify(tally)}, '.')
      return 'always'
    }
    export default {
      upstream: '${backend.url}',
      listen: '127.0.0.1:0',
      admin: { listen: '127.0.0.1:0' },
      workers: 2,
      routes: [{ when }],
    }`,
  )
  const running = larder()
  const admin = new Client((await running.logged('listening')).admin)
  for (let i = 0; i < 2; i++) await running.logged('worker started')
  const purge = async (request) =>
    expect((await admin.send('POST', '/purge', { body: JSON.stringify(request) })).status).toBe(200)
  const builds = () => readFileSync(tally).length

  await purge({ urls: [urlOf('/first')] })
  const before = builds()
  for (const request of [{ urls: [urlOf('/a')] }, { paths: [urlOf('/b')] }, { tags: ['c'] }]) await purge(request)
  expect(builds()).toBe(before)
})
