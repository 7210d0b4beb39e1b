import dns from 'node:dns'
import { onTestFinished, vi } from 'vitest'
import { Backend } from '../support/backend.ts'
import { expect, test } from '../support/fixtures.ts'
import { sparePort } from '../support/servers.ts'

/** Servers on 127.0.0.1 and up, and a name that answers with those whose indexes `answer` returns. */
async function behindOneName(count, clock, start) {
  const port = await sparePort()
  const servers = []
  for (let i = 0; i < count; i++) {
    servers.push(await new Backend(clock).listen(port, `127.0.0.${i + 1}`))
    servers[i].serve('*', { body: String(i), maxAge: null })
  }
  const world = { answer: (_turn) => [0], connections: () => servers.reduce((sum, one) => sum + one.connections, 0) }
  const { lookup } = dns
  let turn = 0
  const fake = vi.spyOn(dns, 'lookup').mockImplementation((name, ...rest) => {
    if (name !== 'app.test') return lookup(name, ...rest)
    const found = world.answer(turn++).map((index) => ({ address: `127.0.0.${index + 1}`, family: 4 }))
    setImmediate(rest.at(-1), null, found)
  })
  onTestFinished(() => Promise.all([fake.mockRestore(), ...servers.map((server) => server.close())]))
  const proxy = await start({ upstream: `app.test:${port}`, routes: [{ path: '/*', cache: false }] })
  /** Five requests at once in each of so many seconds. Resolves with the servers that answered the last. */
  const run = async (seconds) => {
    let answers
    for (let i = 0; i < seconds; i++) {
      clock.advance(1)
      await world.eachSecond?.(proxy)
      answers = await proxy.crowd(5, '/a')
    }
    return [...new Set(answers.map(({ body }) => Number(body)))]
  }
  return Object.assign(world, { run })
}

test.for([
  ['two of six', (turn) => [turn % 6, (turn + 1) % 6]],
  ['one of six', (turn) => [turn % 6]],
])('a name that answers with %s servers at a time keeps its connections', async ([, answer], { clock, start }) => {
  const world = await behindOneName(6, clock, start)
  world.answer = answer
  await world.run(80)
  expect(world.connections()).toBeLessThanOrEqual(25)
})

test('a server that such a name has stopped giving is left within a minute', async ({ clock, start }) => {
  const world = await behindOneName(4, clock, start)
  world.answer = (turn) => [turn % 2]
  await world.run(10)
  world.answer = (turn) => [2 + (turn % 2)]
  expect(Math.min(...(await world.run(65)))).toBeGreaterThanOrEqual(2)
})

test('any other name is followed at once, also back again', async ({ clock, start }) => {
  const world = await behindOneName(2, clock, start)
  for (const index of [0, 1, 0]) {
    world.answer = () => [index]
    expect(await world.run(4)).toEqual([index])
  }
})

test('also while new connections keep looking it up', async ({ clock, start }) => {
  const world = await behindOneName(2, clock, start)
  world.eachSecond = (proxy) => proxy.get('/a', { Authorization: 'Negotiate ticket' })
  await world.run(3)
  world.answer = () => [1]
  expect(await world.run(4)).toEqual([1])
})
