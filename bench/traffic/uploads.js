import { larder, larderWith } from '../contestants/larder.js'
import { pathsOf } from '../resources.js'
import { beside, PEER_PROGRAMS, PEERS } from './beside.js'

// The peers pass a body on as it comes, while Larder by default takes all of it first.
const unbuffered = larderWith('larder, unbuffered', { buffering: { requests: false } })

const workloads = [
  { name: 'POST 1 kB', paths: pathsOf('form', 100), contestants: [larder, ...PEERS] },
  { name: 'POST 1 MB', paths: pathsOf('upload', 16), connections: 16, contestants: [larder, unbuffered, ...PEERS] },
]

export const uploads = {
  about: 'POSTs of 1 kB and of 1 MB',
  programs: PEER_PROGRAMS,
  run: (setting) => beside('Uploads, of which the backend compares every byte', workloads, setting),
}
