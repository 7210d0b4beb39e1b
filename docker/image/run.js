// Builds the image and checks it. Usage: npm run image [-- --base IMAGE]
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { limitTime, runScript } from '../../scripts/lifecycle.js'
import { startProcess } from '../../scripts/processes.js'
import * as buildah from './buildah.js'
import * as docker from './docker.js'

const CHECK = fileURLToPath(new URL('check.js', import.meta.url))
/** Gives the containers a network in which the image's default ports are free, and which nothing else can reach. */
const OWN_NETWORK = ['unshare', '--net', 'sh', '-ec', 'ip link set lo up; exec "$@"', 'sh']

runScript(async () => {
  const { base } = parseArgs({ options: { base: { type: 'string' } } }).values
  limitTime(1800)
  const engine = docker.isAvailable() ? 'docker' : 'buildah'
  console.log(`Building the image with ${engine}.`)
  await { docker, buildah }[engine].build(base)
  const [command, ...args] = [...(engine === 'buildah' ? OWN_NETWORK : []), process.execPath, CHECK, engine]
  return (await startProcess({ command, args, showOutput: true }).ended) === 0 ? 0 : 1
})
