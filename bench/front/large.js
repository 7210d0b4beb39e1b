import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { startLarder } from '../../scripts/larder.js'
import { fail, ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { listen, loopbackUrl } from '../../scripts/ports.js'
import { whole } from '../report.js'
import { MB, peakRss } from '../usage.js'

const SIZE = 1024 * MB
const STALL_SECONDS = 5
const MAX_RSS_MB = 300

/** Every block is numbered, so that one out of place changes the checksum. */
function* blocks() {
  const noise = randomBytes(MB)
  for (let number = 0; number < SIZE / MB; number++) {
    const block = Buffer.from(noise)
    block.writeUInt32BE(number)
    yield block
  }
}

/** Writes a body to `stream` and returns its checksum. */
async function send(stream) {
  const hash = createHash('sha256')
  await pipeline(function* () {
    for (const block of blocks()) {
      hash.update(block)
      yield block
    }
  }, stream)
  return hash.digest('hex')
}

async function checksum(stream) {
  const hash = createHash('sha256')
  for await (const chunk of stream) hash.update(chunk)
  return hash.digest('hex')
}

async function responseTo(outgoing) {
  const [response] = await once(outgoing, 'response')
  if (response.statusCode !== 200) throw new ScriptError(`${outgoing.path} was answered with ${response.statusCode}`)
  return response
}

async function download(url, backend) {
  const serve = async () => {
    const [, response] = await once(backend, 'request')
    return send(response.writeHead(200, { 'Cache-Control': 'no-store', 'Content-Length': SIZE }))
  }
  const read = async () => {
    const response = await responseTo(request(`${url}/download`, { agent: false }).end())
    await sleep(STALL_SECONDS * 1000)
    return checksum(response)
  }
  const [sent, received] = await Promise.all([serve(), read()])
  return sent === received
}

async function upload(url, backend) {
  backend.once('request', (incoming, response) => checksum(incoming).then((sum) => response.end(sum), fail))
  const outgoing = request(`${url}/upload`, { method: 'POST', headers: { 'Content-Length': SIZE }, agent: false })
  const [sent, received] = await Promise.all([send(outgoing), responseTo(outgoing).then(text)])
  return sent === received
}

/** Each transfer has a proxy of its own, because a process's peak RSS never falls. */
async function measure(name, transfer, core) {
  const backend = createServer()
  const folder = temporaryFolder()
  const config = { limits: { maxBodySize: 2 * SIZE }, buffering: { dir: folder.path } }
  const proxy = await startLarder({ upstream: loopbackUrl(await listen(backend)), config, core })
  const start = performance.now()
  const intact = await transfer(proxy.url, backend)
  const seconds = (performance.now() - start) / 1000
  const peak = peakRss(proxy.pid) / MB
  await proxy.stop()
  await folder.remove()
  backend.close()
  return [
    { measure: `${name}: checksum`, value: intact ? 'equal' : 'different', target: 'equal', met: intact },
    { measure: `${name}: peak RSS (MB)`, value: whole(peak), target: `< ${MAX_RSS_MB}`, met: peak < MAX_RSS_MB },
    { measure: `${name}: seconds`, value: seconds.toFixed(1) },
  ]
}

export async function large(core) {
  return [
    ...(await measure(`1 GB download, stalled for ${STALL_SECONDS} s`, download, core)),
    ...(await measure('1 GB upload', upload, core)),
  ]
}
