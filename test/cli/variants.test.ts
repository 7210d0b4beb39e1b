import { expect } from '../support/fixtures.ts'
import { test } from './site.ts'

test('stats and explain name the header that splits a URL, and no other', async ({ site, backend }) => {
  backend.serve('/a', { headers: { Vary: 'Accept-Encoding, User-Agent' } })
  const proxy = await site()
  for (let index = 0; index <= 20; index++) await proxy.get('/a', { 'User-Agent': `browser/${index}` })
  for (const args of [['stats'], ['explain', '/a']]) {
    const { stdout } = await proxy.run(...args).exited
    expect(stdout).toMatch(/Vary: .*maxVariants.* 20 requests +user-agent\n/s)
    expect(stdout).not.toMatch(/requests +accept-encoding/)
  }
  const { stdout } = await proxy.run('explain', '/a', '-H', 'User-Agent: browser/0').exited
  expect(stdout.match(/^Variant \d+/gm)).toHaveLength(6)
  expect(stdout).toMatch(/which this request gets.*not shown: 15/s)
})
