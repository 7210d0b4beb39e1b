import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'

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

const server = createServer(async (request, response) => {
  request.resume()
  await sleep(DELAY_MS)
  const method = request.method === 'HEAD' ? 'GET' : request.method
  const route = ROUTES.get(`${method} ${request.url.split('?')[0]}`)
  const [cacheControl, body] = route?.() ?? ['no-store', 'Not found\n']
  response.writeHead(route ? 200 : 404, {
    'Content-Type': 'text/plain; charset=utf-8',
    'Content-Length': Buffer.byteLength(body),
    'Cache-Control': cacheControl,
  })
  response.end(body)
})

server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => {
  console.log(`The backend is on http://127.0.0.1:${server.address().port} and takes ${DELAY_MS} ms over every answer.`)
})
