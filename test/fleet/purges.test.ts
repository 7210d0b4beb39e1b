import { expect } from '../support/fixtures.ts'
import { IN_TURN, test } from './site.ts'

test('purges reach every worker, from the command and from applications', async ({ backend, site, larder }) => {
  const purge = { allow: '127.0.0.1' }
  const { proxy, admin, rewrite, signal } = await site({ workers: 2, preset: 'site', purge }, IN_TURN)
  const command = (...args) => larder(['purge', '--admin', admin.host, ...args]).exited
  let version = 0
  backend.serve('*', () => ({ body: `${version}`, headers: { 'Cache-Tags': 'node:1', 'My-Tags': 'mine' } }))
  // Connections go to the workers in turn.
  const read = async () => (await proxy.crowd(4, 'http://site.test/%61?x')).map(({ body }) => Number(body))
  const reachesAll = async (purging) => {
    expect(await read()).toEqual(Array(4).fill(version))
    version++
    await purging()
    expect(await read()).toEqual(Array(4).fill(version))
  }

  await reachesAll(async () =>
    expect(await command('--path', 'site.test/a')).toMatchObject({
      code: 0,
      stdout: 'Purged: http://site.test/a with any query\n',
    }),
  )
  await reachesAll(() => command('site.test/a?%78'))
  await reachesAll(() => proxy.send('PURGE', '/a?x'))
  await reachesAll(() => proxy.send('BAN', '/', { headers: { 'Cache-Tags': 'node:1' } }))
  rewrite({ purge: { ...purge, tagHeaders: ['My-Tags'] } })
  await signal('SIGHUP', 'reloaded')
  await reachesAll(() => command('--tag', 'mine'))

  expect(await command('site.test/about*')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('--prefix'),
  })
})

test('--refetch has the workers fetch a page once between them', async ({ backend, site, larder }) => {
  const { proxy, admin } = await site({ workers: 2 })
  backend.serve('/a', (_, count) => ({ body: `${count}` }))
  const read = async () => (await proxy.crowd(4, 'http://site.test/a')).map(({ body }) => body)
  await read()
  await larder(['purge', '--admin', admin.host, '--all', '--refetch']).exited
  await backend.reached('/a', 2)
  expect([await read(), backend.count('/a')]).toEqual([Array(4).fill('2'), 2])
})
