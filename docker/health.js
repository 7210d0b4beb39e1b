// The image's health check. Usage: node health.js PROGRAM
//
// It asks Linux which sockets that program listens on, because the config would not tell: flags may have overruled it,
// or it may have changed since. It connects to each and hangs up. Only a process that is at work closes its side
// in turn, with or without TLS, and without a line in its log.
import { once } from 'node:events'
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { endianness } from 'node:os'

const TIMEOUT_MS = 2000
const TCP_LISTENING = '0A'
const UNIX_LISTENING = '00010000'

function fail(message) {
  console.error(message)
  process.exit(1)
}

/** Processes and their descriptors come and go while they are read. */
function unlessGone(read) {
  try {
    return read()
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined
    return fail(`${error.message}. Choose the user with the container's --user, and not in Larder's config.`)
  }
}

const read = (path) => unlessGone(() => readFileSync(path, 'utf8')) ?? ''

function descriptorsOf(program) {
  return readdirSync('/proc')
    .filter((pid) => /^\d+$/.test(pid) && read(`/proc/${pid}/cmdline`).split('\0')[1] === program)
    .flatMap((pid) => unlessGone(() => readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`)) ?? [])
    .map((path) => unlessGone(() => readlinkSync(path)))
}

const rowsOf = (table) =>
  read(`/proc/net/${table}`)
    .split('\n')
    .map((line) => line.trim().split(/ +/))

/** The kernel prints an address as 32-bit words. */
function tcpPlace(text) {
  const [words, port] = text.split(':')
  const bytes = Buffer.from(words, 'hex')
  if (endianness() === 'LE') bytes.swap32()
  const isV4 = bytes.length === 4
  const host = isV4 ? bytes.join('.') : bytes.toString('hex').match(/.{4}/g).join(':')
  // A wildcard of IPv6 may have no loopback of its kind: Docker often turns that off.
  const hosts = bytes.some(Boolean) ? [host] : isV4 ? ['127.0.0.1'] : ['::1', '127.0.0.1']
  return hosts.map((each) => ({ host: each, port: Number.parseInt(port, 16) }))
}

/** For each listener, the ways to reach it. */
function listenersOf(program) {
  const descriptors = new Set(descriptorsOf(program))
  const owns = (inode) => descriptors.has(`socket:[${inode}]`)
  const tcp = [...rowsOf('tcp'), ...rowsOf('tcp6')].filter((row) => row[3] === TCP_LISTENING && owns(row[9]))
  const unix = rowsOf('unix').filter((row) => row[3] === UNIX_LISTENING && owns(row[6]))
  return [...tcp.map((row) => tcpPlace(row[1])), ...unix.map((row) => [{ path: row.slice(7).join(' ') }])]
}

/** Resolves with an error code if the other side does not close. */
async function hangUp(place) {
  const socket = connect(place).end().resume()
  try {
    await once(socket, 'close', { signal: AbortSignal.timeout(TIMEOUT_MS) })
  } catch ({ code }) {
    socket.destroy()
    // At maxConnections Larder turns newcomers away, which is a sign of life too.
    if (code !== 'ECONNRESET') return code === 'ABORT_ERR' ? 'timeout' : code
  }
  return undefined
}

async function probe([place, ...others]) {
  const fault = await hangUp(place)
  if (fault && fault !== 'timeout' && others.length > 0) return probe(others)
  if (fault) fail(`Larder does not answer on ${place.path ?? `port ${place.port}`} (${fault}).`)
}

const listeners = listenersOf(process.argv[2])
if (listeners.length === 0) fail('Larder is not listening.')
await Promise.all(listeners.map(probe))
console.log(`Larder answers on every socket (${listeners.length}).`)
