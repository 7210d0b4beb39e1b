import { statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError } from '../../scripts/lifecycle.js'
import { LOOPBACK } from '../../scripts/ports.js'
import { COMPILER_SECONDS } from '../round.js'
import { startLarderOn } from '../stores/proxy.js'

/** `config` is what the workload sets, and `own` what the contestant does. */
async function startWith({ port, core, backend, nodeArgs, tls, esi, compress, workers, store, config }, own, options) {
  const secure = tls && { listen: { address: `${LOOPBACK}:${port}`, tls } }
  const whole = { ...secure, esi, compress, workers, ...config, ...own }
  const launch = { upstream: backend.url, port, core, nodeArgs, config: whole, ...options }
  if (!store) return startLarder(launch)
  const proxy = await startLarderOn(store, launch)
  const check = () => {
    // The memory tier would hide it.
    if (proxy.downLines() > 0) throw new ScriptError('the store was down')
  }
  return { ...proxy, check }
}

/** `options` go to `startLarder`. */
export const larderWith = (name, config, options) => ({
  name,
  warmUpSeconds: COMPILER_SECONDS,
  start: (setting) => startWith(setting, config, options),
})

export const larder = larderWith('larder', {})

/** It sends plain bodies of the size that the others' are compressed to. */
export const plainLarder = { ...larderWith('plain', { compress: false, preset: undefined }), isPlain: true }

export const larderWithPreset = larderWith('wordpress', { preset: 'wordpress', compress: false })

/** With this kind of store behind the default memory tier. */
export const larderOn = (store) => ({
  ...larder,
  name: store.name,
  program: store.program,
  start: (setting) => larder.start({ ...setting, store }),
})

export const larderWithAccessLog = {
  ...larder,
  name: 'access-log',
  async start(setting) {
    const file = join(setting.folder, 'access.log')
    const proxy = await startWith(setting, { log: { access: true, file } })
    const check = () => {
      // Far more than the lines about starting, and far less than any round's.
      if (statSync(file).size < 16_384) throw new ScriptError('the access log was not written')
      // It grows by tens of megabytes a second.
      truncateSync(file)
    }
    return { ...proxy, check }
  },
}
