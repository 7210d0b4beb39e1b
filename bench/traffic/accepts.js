import { larder, larderWith } from '../contestants/larder.js'
import { nginx } from '../contestants/nginx.js'
import { pathsOf } from '../resources.js'
import { WRK } from '../wrk.js'
import { beside } from './beside.js'

const withWorkers = larderWith('larder, 2 workers', { workers: 2 })

// Few, because a worker asks the primary about each once a second, which is no cost of a connection.
const FEW_PATHS = pathsOf('small', 10)

const workload = {
  name: 'no keep-alive',
  paths: FEW_PATHS,
  keepAlive: false,
  contestants: [larder, withWorkers, nginx],
}

export const accepts = {
  about: 'a new connection for each hit, with one process and with workers',
  programs: [nginx.program, WRK],
  run: (setting) => beside('New connections, one hit on each; primary and workers share the core', [workload], setting),
}
