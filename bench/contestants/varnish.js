import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

// By default Varnish drops the sessions of a crowd that finds no thread, and closes those that wait for 5 s.
const forCrowd = (connections) => [`thread_queue_limit=${connections}`, 'listen_depth=4096', 'timeout_idle=60']

const ESI = 'if (beresp.http.Surrogate-Control ~ "ESI/1.0") { set beresp.do_esi = true; }'
const GZIP = 'if (beresp.http.Content-Type ~ "^text/") { set beresp.do_gzip = true; }'

function vclWith(rule, folder, backend) {
  const file = join(folder, 'rules.vcl')
  writeFileSync(
    file,
    `vcl 4.1;
backend default { .host = "${LOOPBACK}"; .port = "${backend.port}"; }
sub vcl_backend_response {
  ${rule}
}
`,
  )
  return ['-f', file]
}

export const varnishWith = (name, { megabytes, parameters = [], gzip = false, env }) => ({
  name,
  program: { command: 'varnishd', debianPackage: 'varnish', versionFlag: '-V' },
  start({ port, core, folder, backend, connections, esi }) {
    // With -b and no VCL file, Varnish runs its built-in VCL.
    const source = esi || gzip ? vclWith(esi ? ESI : GZIP, folder, backend) : ['-b', `${LOOPBACK}:${backend.port}`]
    const addresses = ['-a', `${LOOPBACK}:${port}`, ...source, '-T', 'none']
    // Otherwise it takes only a body that starts with a tag for a template.
    const features = esi ? ['feature=+esi_disable_xml_check'] : []
    const tuning = [...parameters, ...features, ...(connections ? forCrowd(connections) : [])].flatMap((one) => [
      '-p',
      one,
    ])
    const args = ['-F', '-n', join(folder, 'varnish'), '-s', `malloc,${megabytes}m`, ...addresses, ...tuning]
    return startServer({
      name: 'Varnish',
      command: findProgram('varnishd'),
      args,
      env: { ...process.env, ...env },
      port,
      core,
    })
  },
})

export const varnish = varnishWith('varnish', { megabytes: 256 })
