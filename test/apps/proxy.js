import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { larderCommand } from '../../scripts/larder.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK } from '../../scripts/ports.js'
import { runProcess, startServer } from '../../scripts/processes.js'
import { request } from '../../scripts/request.js'

const CLOCK = new URL('clock.js', import.meta.url).href

/** Starts Larder as an operator would: with variables, in a folder that holds `config` or nothing. */
export async function startProxy({ port, upstream, variables, config }) {
  const cwd = temporaryFolder().path
  if (config) writeFileSync(join(cwd, 'proxy.config.json'), JSON.stringify(config))
  const adminPort = await freePort()
  const admin = `${LOOPBACK}:${adminPort}`
  const addresses = { LARDER_UPSTREAM: upstream, LARDER_LISTEN: `${LOOPBACK}:${port}`, LARDER_ADMIN: admin }
  const command = larderCommand({ nodeArgs: ['--import', CLOCK], variables: { ...addresses, ...variables } })
  const log = []
  const onOutput = (chunk) => log.push(chunk)
  const larder = await startServer({ name: 'Larder', port, ...command, cwd, takesInput: true, onOutput })
  let ahead = 0

  return {
    async emptyCache() {
      const { status } = await request(`http://${admin}/purge`, { method: 'POST', body: '{"all":true}' })
      assert.equal(status, 200, 'The cache could not be emptied')
    },

    async skipSeconds(seconds) {
      ahead += seconds
      larder.write(`${seconds}\n`)
      await larder.printed(new RegExp(`The clock is ${ahead} s ahead`))
    },

    async suggest() {
      const printed = []
      const suggest = larderCommand({ args: ['suggest', '--json', '--admin', admin] })
      await runProcess({ ...suggest, cwd, onOutput: (chunk) => printed.push(chunk) })
      return JSON.parse(Buffer.concat(printed))
    },

    /** Returns the whole log. */
    async stop() {
      await larder.stop()
      const lines = Buffer.concat(log).toString().split('\n')
      return lines.filter(Boolean).map((line) => JSON.parse(line))
    },
  }
}
