import { statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError } from '../../scripts/lifecycle.js'

const startWith = ({ port, core, backend, nodeArgs }, config) =>
  startLarder({ upstream: backend.url, port, core, nodeArgs, config })

export const larder = { name: 'larder', start: (setting) => startWith(setting, {}) }

export const larderWithAccessLog = {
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
