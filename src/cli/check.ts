import { redact } from '../../stores/uri.ts'
import { preflight } from '../config/preflight.ts'
import { describeAddress } from '../server/addresses.ts'
import { CONFIG_OPTIONS, type Command, load } from './command.ts'
import { warn } from './terminal/print.ts'

export const check: Command = {
  usage: 'check [options]',
  summary: 'validate the configuration, and start nothing',
  options: CONFIG_OPTIONS,
  async run(args) {
    const { settings, file, warnings } = await load(args)
    const { listen, upstream, routes, stores, admin, workers } = settings
    await warn(...warnings, ...(await preflight(settings)))
    console.log(`${file ?? 'The configuration'} is valid.
  listen    ${listen.map(({ address, tls }) => describeAddress(address) + (tls ? ' (TLS)' : '')).join(', ')}
  upstream  ${upstream?.servers.join(', ') ?? 'none'}
  routes    ${routes.length}
  meta      ${redact(stores.meta)}
  entity    ${redact(stores.entity)}
  workers   ${workers}
  admin     ${admin ? describeAddress(admin.listen) : 'off'}`)
  },
}
