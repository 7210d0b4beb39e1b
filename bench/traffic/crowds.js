import { larder } from '../contestants/larder.js'
import { whole } from '../report.js'
import { WORKLOADS } from '../workloads.js'
import { beside, PEER_PROGRAMS, PEERS } from './beside.js'

const workloads = [10, 100, 1000, 5000].map((connections) => ({
  name: `${whole(connections)} connections`,
  paths: WORKLOADS.hit,
  connections,
  needs: { connections },
  contestants: [larder, ...PEERS],
}))

export const crowds = {
  about: 'hits on 10 to 5,000 busy connections; it needs "ulimit -Hn" above 12,100',
  programs: PEER_PROGRAMS,
  run: (setting) => beside('Hits on busy connections, timed from when all are accepted', workloads, setting),
}
