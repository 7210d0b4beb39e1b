import { execFileSync } from 'node:child_process'
import { join } from 'node:path'

/** A self-signed P-256 certificate for these names, as `{ cert, key }` paths. */
export function certificate(folder, ...names) {
  const [cert, key] = ['crt', 'key'].map((kind) => join(folder, `${names[0].replace('*', '_')}.${kind}`))
  const alternatives = names.map((name) => (/^[\d.]+$/.test(name) ? `IP:${name}` : `DNS:${name}`)).join(',')
  const subject = ['-subj', `/CN=${names[0]}`, '-addext', `subjectAltName=${alternatives}`]
  const ecKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes']
  execFileSync('openssl', ['req', '-x509', '-days', '2', ...ecKey, ...subject, '-keyout', key, '-out', cert], {
    stdio: 'ignore',
  })
  return { cert, key }
}
