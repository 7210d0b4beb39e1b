import { larder } from '../contestants/larder.js'
import { measureFills } from '../fill.js'
import { pathsOf } from '../resources.js'
import { beside, PEER_PROGRAMS, PEERS } from './beside.js'

function workload() {
  // Number 0 is the warm-up's first request.
  let first = 1
  async function run(round) {
    const measurement = await measureFills({ ...round, kind: 'small', first })
    first += measurement.requests
    return measurement
  }
  return { name: 'fills', paths: pathsOf('small', 1), run, needs: { fills: true }, contestants: [larder, ...PEERS] }
}

export const fills = {
  about: 'every URL is new and cacheable',
  programs: PEER_PROGRAMS,
  run: (setting) => beside('Cold fills: every request is for a new, cacheable URL of 1 kB', [workload()], setting),
}
