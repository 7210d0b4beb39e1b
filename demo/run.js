import { fileURLToPath } from 'node:url'
import { startLarder } from '../scripts/larder.js'
import { runScript } from '../scripts/lifecycle.js'
import { freePort, LOOPBACK } from '../scripts/ports.js'
import { startServer } from '../scripts/processes.js'
import { request } from '../scripts/request.js'
import { sendVisitors } from './visitors.js'

const PREFERRED_PORT = 8080
const PREFERRED_ADMIN_PORT = 8081

const suggestions = (url, admin) => `
Try these in another terminal, and watch the Cache-Status field.

  # A cached page: instant for a minute.
  curl -i ${url}/

  # A private page: never stored, so slow every time.
  curl -i ${url}/account

  # \`larder explain\` says why, and what would mend it. From this folder:
  npm start --silent -- explain ${url}/account --admin ${admin}

  # Stale-while-revalidate: slow once. After 5 s you get the old news at once, while Larder fetches the new.
  curl -i ${url}/news

  # A POST invalidates: the count is cached for an hour, yet right after every like.
  curl -i ${url}/likes
  curl -i -X POST ${url}/likes
  curl -i ${url}/likes

  # A range, cut from the stored body.
  curl -i -r 0-4 ${url}/alphabet

Simulated visitors are browsing ${url}/shop/. See what they cost the backend, and why:

  Dashboard: http://${admin}/

Ctrl-C stops the demo.
`

async function startBackend() {
  const port = await freePort()
  const args = [fileURLToPath(new URL('backend.js', import.meta.url))]
  const env = { ...process.env, PORT: `${port}` }
  return startServer({ name: 'The backend', command: process.execPath, args, env, port, showOutput: true })
}

async function timedGet(url) {
  const start = performance.now()
  const { status, headers } = await request(url)
  const elapsed = (performance.now() - start).toFixed(1).padStart(6)
  return `  GET ${url}  ${status}  ${elapsed} ms  Cache-Status: ${headers['cache-status']}`
}

async function demo() {
  const backend = await startBackend()
  const port = await freePort(PREFERRED_PORT)
  const admin = `${LOOPBACK}:${await freePort(PREFERRED_ADMIN_PORT)}`
  const { url } = await startLarder({
    upstream: backend.url,
    port,
    // The visitors would fill the terminal with access lines.
    config: { admin: { listen: admin }, log: { level: 'warn' } },
    showOutput: true,
  })

  const miss = await timedGet(`${url}/`)
  const hit = await timedGet(`${url}/`)
  console.log(`\nLarder is on ${url}. The same request, twice:\n\n${miss}\n${hit}\n${suggestions(url, admin)}`)
  await sendVisitors(url)
}

runScript(demo, { endsBySignal: true })
