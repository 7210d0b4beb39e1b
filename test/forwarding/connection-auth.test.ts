import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { onTestFinished } from 'vitest'
import { Backend } from '../support/backend.ts'
import { expect, test } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'

/** As IIS does: two steps on one connection, which then belongs to that user. */
function authenticating(backend, scheme = 'NTLM') {
  const [challenged, users] = [new WeakSet(), new WeakMap()]
  backend.serve('*', ({ headers, socket, url }) => {
    const token = headers.authorization?.split(' ')[1]
    if (token === 'hello') challenged.add(socket)
    else if (token && challenged.has(socket)) users.set(socket, token)
    if (!users.has(socket)) return { status: 401, maxAge: null, headers: { 'WWW-Authenticate': scheme }, body: 'who?' }
    const shareable = { 'Cache-Control': 'public, max-age=600', 'Content-Location': url }
    return { headers: shareable, body: `secret of ${users.get(socket)}` }
  })
}

/** A client that keeps to one connection. */
function browser(proxy, scheme = 'NTLM') {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  onTestFinished(() => agent.destroy())
  async function send(path, headers = {}, method = 'GET') {
    const [response] = await once(request(proxy.url + path, { agent, headers, method }).end(), 'response')
    return (await response.toArray()).join('') || response.statusCode
  }
  async function signIn(user, headers = {}, method = 'GET') {
    await send('/a', { ...headers, Authorization: `${scheme} hello` }, method)
    return send('/a', { ...headers, Authorization: `${scheme} ${user}` }, method)
  }
  return { send, signIn, leave: () => agent.destroy() }
}

test.for(['NTLM', 'Negotiate', 'ntlm'])(
  'a connection that %s has authenticated serves only its own client, and nothing on it is stored',
  async (scheme, { backend, proxy }) => {
    authenticating(backend, scheme)
    const [ann, bob] = [browser(proxy, scheme), browser(proxy, scheme)]
    expect(await ann.send('/a')).toBe('who?')
    expect(await Promise.all([ann.signIn('ann'), bob.signIn('bob')])).toEqual(['secret of ann', 'secret of bob'])
    expect(await ann.send('/b')).toBe('secret of ann')
    expect(await bob.send('/b')).toBe('secret of bob')
    expect(proxy.lines.at(-1)).toMatchObject({ outcome: 'pass', reason: 'connection-auth' })
    expect(await ann.send('/c', {}, 'POST')).toBe('secret of ann')
    for (const path of ['/a', '/b', '/c'])
      expect(new Set((await proxy.crowd(5, path)).map(({ body }) => body))).toEqual(new Set(['who?']))
  },
)

test('it outlasts a HEAD, and closes when its client leaves', async ({ backend, proxy }) => {
  authenticating(backend)
  const ann = browser(proxy)
  expect(await ann.signIn('ann', {}, 'HEAD')).toBe(200)
  expect(await ann.send('/b')).toBe('secret of ann')
  const closed = once(backend.last('/b').socket, 'close')
  ann.leave()
  await closed
})

test('a client stays with the server that knows it, and still hits on other upstreams', async ({
  backend,
  start,
  clock,
}) => {
  const [second, files] = [await new Backend(clock).listen(), await new Backend(clock).listen()]
  onTestFinished(() => Promise.all([second.close(), files.close()]))
  for (const server of [backend, second]) authenticating(server)
  files.serve('*')
  const routes = [{ path: '/files/*', upstream: files.url }]
  const ann = browser(await start({ upstream: [backend.url, second.url], routes }))
  expect(await ann.signIn('ann')).toBe('secret of ann')
  for (let i = 0; i < 2; i++)
    expect([await ann.send('/files/a'), await ann.send('/b')]).toEqual(['hello', 'secret of ann'])
  expect(files.requests).toHaveLength(1)
})

test("another client on a load balancer's connection is a stranger", async ({ backend, start }) => {
  authenticating(backend)
  const balancer = browser(await start({ trustedProxies: ['127.0.0.1'] }))
  const [ann, bob] = ['192.0.2.1', '192.0.2.2'].map((address) => ({ 'X-Forwarded-For': address }))
  await balancer.signIn('ann', ann)
  expect([await balancer.send('/b', bob), await balancer.send('/b', ann)]).toEqual(['who?', 'secret of ann'])
  expect(await balancer.signIn('bob', bob)).toBe('secret of bob')
  expect(await balancer.send('/b', ann)).toBe('who?')
})

test('over HTTP/2 the session is the connection', async ({ backend, start, loopbackTls }) => {
  authenticating(backend, 'Negotiate')
  const { url } = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls } })
  const stranger = new Http2Client(url)
  const session = stranger.session()
  onTestFinished(() => session.destroy())
  const ann = async (headers) => (await session.request({ ':path': '/a', ...headers }).toArray()).join('')
  for (const token of ['hello', 'ann']) await ann({ authorization: `Negotiate ${token}` })
  expect([await ann({}), (await stranger.get('/a')).body]).toEqual(['secret of ann', 'who?'])
})

test('a fetch that the operator orders leaves no authenticated connection behind', async ({ backend, start }) => {
  backend.serve('/a')
  const proxy = await start({ admin: { listen: '127.0.0.1:0' } })
  const requests = [{ url: '/a', headers: { Authorization: 'Negotiate ticket' } }]
  await proxy.admin.send('POST', '/fetches', { body: JSON.stringify({ requests }) })
  await backend.reached('/a', 1)
  await expect.poll(() => backend.last('/a').socket.destroyed).toBe(true)
})
