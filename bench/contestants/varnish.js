import { join } from 'node:path'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

// By default Varnish drops the sessions of a crowd that finds no thread, and closes those that wait for 5 s.
const forCrowd = (connections) => [`thread_queue_limit=${connections}`, 'listen_depth=4096', 'timeout_idle=60']

export const varnishWith = (name, { megabytes, parameters = [] }) => ({
  name,
  program: { command: 'varnishd', debianPackage: 'varnish', versionFlag: '-V' },
  start({ port, core, folder, backend, connections }) {
    // With -b and no VCL file, Varnish runs its built-in VCL.
    const addresses = ['-a', `${LOOPBACK}:${port}`, '-b', `${LOOPBACK}:${backend.port}`, '-T', 'none']
    const tuning = [...parameters, ...(connections ? forCrowd(connections) : [])].flatMap((one) => ['-p', one])
    const args = ['-F', '-n', join(folder, 'varnish'), '-s', `malloc,${megabytes}m`, ...addresses, ...tuning]
    return startServer({ name: 'Varnish', command: findProgram('varnishd'), args, port, core })
  },
})

export const varnish = varnishWith('varnish', { megabytes: 256 })
