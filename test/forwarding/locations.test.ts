import { readFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { onTestFinished } from 'vitest'
import { Backend } from '../support/backend.ts'
import { expect, test } from '../support/fixtures.ts'

const SITE = { Host: 'site.test' }

test.for([
  ['Location', 'https://BACKEND/a', 'https://site.test/a'],
  ['Location', 'HTTPS://BACKEND/b?c#d', 'https://site.test/b?c#d'],
  ['Location', 'https://127.0.0.1/a', 'https://site.test/a'],
  ['Location', 'https://127.0.0.1/login', 'https://127.0.0.1/login'],
  ['Location', 'https://127.0.0.1:8443/a', 'https://127.0.0.1:8443/a'],
  ['Location', '//BACKEND/b', 'http://site.test/b'],
  ['Content-Location', 'https://BACKEND/b', 'https://site.test/b'],
  ['Refresh', '0; url=http://BACKEND/b', '0; url=http://site.test/b'],
  ['Refresh', "5;URL='https://BACKEND/a'", "5;URL='https://site.test/a'"],
  ['Refresh', '5; url=http://other.test/', '5; url=http://other.test/'],
  ['Refresh', '5', '5'],
])('%s: %s reaches a plain HTTP client as %s', async ([name, value, expected], { backend, proxy }) => {
  backend.serve('/a', { status: 302, headers: { [name]: value.replace('BACKEND', backend.host) } })
  expect((await proxy.get('/a', SITE)).headers[name.toLowerCase()]).toBe(expected)
})

test("an https upstream's own scheme is kept only where the redirect would lead back", async ({
  start,
  clock,
  loopbackTls,
}) => {
  const [cert, key] = [loopbackTls.cert, loopbackTls.key].map((file) => readFileSync(file))
  const backend = await new Backend(clock, createServer({ cert, key })).listen()
  onTestFinished(() => backend.close())
  backend.serve('*', { status: 302, headers: { Location: `https://${backend.host}/a` } })
  const proxy = await start({ upstream: { servers: `https://${backend.host}`, tls: { ca: loopbackTls.cert } } })
  expect((await proxy.get('/b', SITE)).headers.location).toBe('http://site.test/a')
  expect((await proxy.get('/a', SITE)).headers.location).toBe('https://site.test/a')
})

test('a redirect to its own URL in raw UTF-8 is not stored', async ({ backend, proxy }) => {
  backend.serve('*', { status: 301, headers: { Location: '/caf\xc3\xa9' } })
  expect((await proxy.get('/caf%C3%A9')).cache).toMatch(/redirect-loop/)
})
