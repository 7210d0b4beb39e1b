import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { shopPage } from './shop.js'

const DELAY_MS = 1500

let likes = 0

const now = () => new Date().toISOString()

/** Each route returns its Cache-Control and its body. */
const ROUTES = new Map([
  ['GET /', () => ['max-age=60', `A page for everyone, made at ${now()}\n`]],
  ['GET /account', () => ['private', `A page for you alone, made at ${now()}\n`]],
  ['GET /news', () => ['max-age=5, stale-while-revalidate=600', `The news as of ${now()}\n`]],
  ['GET /likes', () => ['max-age=3600', `Likes: ${likes}\n`]],
  ['POST /likes', () => ['no-store', `Thank you. Likes: ${++likes}\n`]],
  ['GET /alphabet', () => ['max-age=3600', 'abcdefghijklmnopqrstuvwxyz\n']],
])

function answer(method, path) {
  const page = method === 'GET' && shopPage(path)
  if (page) {
    const body = `${path}, made at ${now()}\n`.padEnd(page.size)
    return { ms: page.ms * (0.75 + Math.random() / 2), make: () => [200, page.headers, body] }
  }
  const route = ROUTES.get(`${method} ${path}`)
  const make = () => {
    const [cacheControl, body] = route?.() ?? ['no-store', 'Not found\n']
    return [route ? 200 : 404, { 'Cache-Control': cacheControl }, body]
  }
  return { ms: DELAY_MS, make }
}

const server = createServer(async (request, response) => {
  request.resume()
  const { ms, make } = answer(request.method === 'HEAD' ? 'GET' : request.method, request.url.split('?')[0])
  await sleep(ms)
  const [status, headers, body] = make()
  response.writeHead(status, {
    'Content-Type': 'text/plain; charset=utf-8',
    'Content-Length': Buffer.byteLength(body),
    ...headers,
  })
  response.end(body)
})

server.listen(Number(process.env.PORT ?? 3000), process.env.BIND ?? '127.0.0.1', () => {
  console.log(
    `The backend is on http://127.0.0.1:${server.address().port} and takes up to ${DELAY_MS} ms over an answer.`,
  )
})
