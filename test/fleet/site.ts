import { writeFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Client } from '../support/client.ts'
import { test as base } from '../support/command.ts'

export const isAlive = (pid) => {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

/** Variables with which the primary accepts, and gives connections to its workers strictly in turn. For tests that must reach each. */
export const IN_TURN = {
  NODE_OPTIONS: `--require "${fileURLToPath(new URL('unfamiliar-handles.cjs', import.meta.url))}"`,
}

/** Runs the built command on a config file that the test can rewrite. */
export async function startSite({ larder, backend, folder }, config = {}, env = {}) {
  const file = join(folder, 'proxy.config.json')
  const stores = { timeout: 10, ...config.stores }
  const whole = {
    upstream: backend.url,
    listen: '127.0.0.1:0',
    admin: { listen: '127.0.0.1:0' },
    log: { access: false },
    ...config,
    stores,
  }
  const rewrite = (changes) =>
    writeFileSync(file, typeof changes === 'string' ? changes : JSON.stringify({ ...whole, ...changes }))
  rewrite({})
  const running = larder([], env)
  const { address, admin } = await running.logged('listening')
  const workers = []
  for (let i = 0; config.workers > 1 && i < config.workers; i++)
    workers.push((await running.logged('worker started')).worker)
  const signal = (name, message) => running.child.kill(name) && running.logged(message)
  return { running, rewrite, workers, signal, proxy: new Client(address), admin: new Client(admin) }
}

export const test = base.extend({
  /** The command runs on the real clock. With one that stands still, the backend's responses would soon arrive stale. */
  clock: ({}, use) => use({ now: Date.now }),

  site: ({ larder, backend, folder }, use) => use((config, env) => startSite({ larder, backend, folder }, config, env)),
})

/** Keeps some keep-alive connections busy until `stop`, which resolves with the number of answers and the failures. */
export function keepBusy({ url }, path) {
  const { Agent, get } = url.startsWith('https') ? https : http
  const agent = new Agent({ keepAlive: true, rejectUnauthorized: false })
  const result = { answers: 0, failures: [] }
  let going = true
  const ask = () =>
    new Promise((resolve, reject) => {
      get(url + path, { agent }, (response) => {
        response.resume().on('error', reject)
        response.on('end', () =>
          response.statusCode === 200 ? resolve() : reject(new Error(`${response.statusCode}`)),
        )
      }).on('error', reject)
    })
  const loops = Array.from({ length: 6 }, async () => {
    while (going)
      await ask().then(
        () => result.answers++,
        ({ message }) => result.failures.push(message),
      )
  })
  return async () => {
    going = false
    await Promise.all(loops)
    agent.destroy()
    return result
  }
}
