import { join } from 'node:path'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

export const varnish = {
  name: 'varnish',
  program: { command: 'varnishd', debianPackage: 'varnish', versionFlag: '-V' },
  start({ port, core, folder, backend }) {
    // With -b and no VCL file, Varnish runs its built-in VCL.
    const addresses = ['-a', `${LOOPBACK}:${port}`, '-b', `${LOOPBACK}:${backend.port}`, '-T', 'none']
    const args = ['-F', '-n', join(folder, 'varnish'), '-s', 'malloc,256m', ...addresses]
    return startServer({ name: 'Varnish', command: findProgram('varnishd'), args, port, core })
  },
}
