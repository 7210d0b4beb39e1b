import { WebSocketServer } from 'ws'
import { expect } from '../support/fixtures.ts'
import { test } from './chromium.ts'

const SCRIPT = `
  const first = (source) => new Promise((resolve) => { source.onmessage = ({ data }) => resolve(data) })
  window.result = Promise.all([
    performance.getEntriesByType('navigation')[0].nextHopProtocol,
    first(new WebSocket('wss://' + location.host + '/socket')),
    first(new EventSource('/events')),
  ])`

test('Chromium loads a page over HTTP/2, with a WebSocket and an EventSource', async ({
  backend,
  start,
  loopbackTls,
  page,
}) => {
  const proxy = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls } })
  backend.serve('/', { headers: { 'Content-Type': 'text/html' }, body: '<script src="/app.js"></script>' })
  backend.serve('/app.js', { headers: { 'Content-Type': 'text/javascript' }, body: SCRIPT })
  backend.stream('/events', { headers: { 'Content-Type': 'text/event-stream' }, body: 'data: an event\n\n' })
  new WebSocketServer({ server: backend.server }).on('connection', (socket) => socket.send('a message'))

  await page.goto(proxy.url)
  expect(await page.evaluate('result')).toEqual(['h2', 'a message', 'an event'])
})
