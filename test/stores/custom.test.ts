import { fileURLToPath } from 'node:url'
import { registerStore } from '../../src/index.ts'
import { noopStore } from '../../stores/noop.ts'
import { test } from '../support/command.ts'
import { expect, patterned } from '../support/fixtures.ts'

test('the example store serves hits through the built command', async ({ larder, backend }) => {
  const example = fileURLToPath(new URL('../../examples/deflate-store.ts', import.meta.url))
  const proxy = await larder([
    '--config',
    example,
    '--upstream',
    backend.url,
    '--listen',
    '127.0.0.1:0',
    '--admin',
    'off',
  ]).client()
  backend.serve('/a', { body: patterned(700_000) })
  await proxy.get('/a')
  await expect.poll(async () => (await proxy.get('/a')).cache).toMatch(/hit/)
  expect((await proxy.get('/a')).bytes.equals(patterned(700_000))).toBe(true)
  expect(backend.count('/a')).toBe(1)
})

test.for([
  ['throws', () => JSON.parse('{')],
  ['never answers', () => new Promise(() => {})],
])('a store that %s makes misses', async ([, fault], { start, backend }) => {
  registerStore('faulty', () => ({
    read: fault,
    write: fault,
    keep: fault,
    remove: fault,
    readState: fault,
    swap: fault,
    close() {},
  }))
  const proxy = await start({ stores: { meta: 'faulty:', entity: 'faulty:', timeout: '20ms' } })
  backend.serve('/a')
  for (const method of ['GET', 'POST', 'GET']) expect((await proxy.send(method, '/a')).body).toBe('hello')
  await proxy.close()
  expect(proxy.lines.at(-1)).toMatchObject({ purges: 1, msg: expect.stringContaining('purge again') })
})

test.for([
  [() => ({}), /stores.meta: cannot use "own:\/\/\*\*\*@host": its factory returned no read method/],
  [() => noopStore, /can only be an entity store/],
  [() => Promise.reject(new Error('bad bucket')), /bad bucket/],
])('a factory that gives no meta store stops the start: %#', async ([factory, message], { start }) => {
  registerStore('own', factory)
  await expect(start({ stores: { meta: 'own://user:secret@host' } })).rejects.toThrow(message)
})

test('a built-in kind cannot be replaced', () => {
  expect(() => registerStore('redis', () => noopStore)).toThrow('built in')
})

test('one slow read in a store that answers others is a miss, and no outage', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap', { stores: { timeout: '1s' } })
  backend.serve('/a')
  await proxy.get('/a')
  tap.before = (method, key) => method === 'read' && key.startsWith('b-') && new Promise(() => {})
  expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
  expect(proxy.lines.filter(({ store }) => store)).toEqual([])
})
