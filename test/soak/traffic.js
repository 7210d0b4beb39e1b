import { hash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { request } from '../../scripts/request.js'
import { cacheableCrowd, uncacheableCrowd } from './crowds.js'
import { FOLLOW_MS } from './history.js'
import { accepting, asking, ENCODINGS, ranged, readOf, searchFor } from './orders.js'
import { fragmentsOf, groupOf, HOST, KINDS, pathOf, SLICE_SIZE, sizeOf, USERS } from './site.js'

/** On a machine that cannot keep up, the rate drops. */
const MOST_IN_FLIGHT = 48
const MOST_BEHIND_MS = 25

const READ = {
  page: 45,
  brief: 15,
  tail: 20,
  mixed: 12,
  varied: 4,
  account: 3,
  large: 0.6,
  huge: 0.1,
  article: 12,
  zipped: 6,
  film: 0.6,
}
const SIGNED_IN = { mixed: 4, varied: 3, account: 2, page: 1, template: 2 }
const RANGED = { page: 6, tail: 2, brief: 2, large: 3, huge: 2, article: 2, zipped: 2 }
const CHANGED = {
  page: 60,
  brief: 15,
  mixed: 12,
  varied: 10,
  large: 1,
  huge: 0.2,
  article: 10,
  zipped: 6,
  template: 10,
  film: 4,
  search: 8,
  product: 10,
}

function pickPath(random, weights) {
  const kind = random.weighted(weights)
  return pathOf(kind, random.skewed(KINDS[kind].count))
}

/** What is read, and what is changed: the same, or else a fragment of that page. */
function pickChange(random) {
  const read = pickPath(random, CHANGED)
  return { read, path: random.pick([read, ...fragmentsOf(read)]) }
}

export async function purgeByAdmin(instance, purge, { tally }) {
  const fields = [['Content-Type', 'application/json']]
  const body = JSON.stringify(purge)
  const { status } = await request(`${instance.admin}/purge`, { method: 'POST', fields, body }).catch((error) => ({
    status: error.message,
  }))
  const answered = status === 200 || status === 202
  if (!answered) tally.violation(5, `the admin API of ${instance.name} answered ${body} with ${status}`)
  return answered
}

/**
 * Surrounds a change with the reads that are most likely to get the old response: some that warm the workers or are
 * still in flight, some at once after its answer, and at times one on the other instance when its time is up.
 */
async function amidReads(path, { instance, random }, { send, instances }, change) {
  const orders = [readOf(path, random), readOf(path, random)]
  const readTwice = (target) => Promise.all(orders.map((order) => send({ instance: target, ...order })))
  const [warm, elsewhere] = [random.chance(0.5), random.chance(0.2)]
  const other = elsewhere && instances.find((each) => each !== instance)
  const before = Promise.all([readTwice(instance), other && readTwice(other)])
  if (warm) await before
  await change()
  await Promise.all([before, readTwice(instance), other && sleep(FOLLOW_MS * 1.25).then(() => readTwice(other))])
}

/** Changes the backend behind Larder's back, and then tells it by PURGE or by the admin API. */
function purge(choice, run) {
  const { instance, random } = choice
  const { read, path } = pickChange(random)
  const search = searchFor(path, random)
  const [by, viaAdmin] = [random.weighted({ urls: 6, tags: 1, prefixes: 1 }), random.chance(0.5)]
  const name = by === 'urls' ? path : groupOf(path)
  const order = { urls: { path, search }, tags: { path, fields: { xkey: name } }, prefixes: { path: `${name}*` } }[by]
  return amidReads(read, choice, run, async () => {
    const version = run.backend.change(name)
    const answered = viaAdmin
      ? await purgeByAdmin(
          instance,
          { [by]: [by === 'tags' ? name : `http://${HOST}${name}${by === 'urls' ? search : ''}`] },
          run,
        )
      : (await run.send({ instance, method: 'PURGE', ...order })).status < 300
    if (answered) run.history.answered(name, { what: `purge of ${by}`, instance, version })
  })
}

function write(choice, run) {
  const { instance, random } = choice
  const { read, path } = pickChange(random)
  const order = { instance, method: random.pick(['POST', 'PUT', 'DELETE']), path, search: searchFor(path, random) }
  return amidReads(read, choice, run, () => sendWrite(order, run))
}

async function sendWrite(order, { send, history }) {
  const { instance, method, path } = order
  const { status, headers } = await send(order)
  if (status === 204) history.answered(path, { what: method, instance, version: Number(headers['x-version']) })
}

/** A visitor has one release of a script, and comes back for the next. */
async function deploy({ instance, random }, run) {
  const path = pickPath(random, { script: 1 })
  const deltas = random.pick(['dcb, dcz', 'dcz'])
  const next = random.pick(run.instances)
  const first = await run.send({ instance, path, fields: accepting('br') })
  await sendWrite({ instance, method: 'PUT', path }, run)
  if (first.status !== 200 || !first.complete) return
  const dictionary = Buffer.concat(first.chunks)
  const named = { 'Available-Dictionary': `:${hash('sha256', dictionary, 'base64')}:` }
  await run.send({ instance: next, path, dictionary, fields: { ...accepting(`gzip, br, zstd, ${deltas}`), ...named } })
}

const reading =
  (kinds) =>
  ({ instance, random }, { send }) => {
    const order = readOf(pickPath(random, kinds), random)
    if (random.chance(0.03)) order.fields.Connection = 'close'
    return send({ instance, ...order })
  }

async function equivalentReads({ instance, random }, { send }) {
  const path = pickPath(random, { product: 1 })
  for (const order of [readOf(path, random), readOf(path, random)]) await send({ instance, ...order })
}

function signedInRead({ instance, random }, { send }) {
  const user = random.pick(USERS)
  const fields = random.chance(0.7) ? { Cookie: `session=${user}` } : { Authorization: `Bearer ${user}` }
  const order = readOf(pickPath(random, SIGNED_IN), random)
  return send({ instance, ...order, user, fields: { ...order.fields, ...fields } })
}

const readingRange =
  (kinds) =>
  ({ instance, random }, { send }) => {
    const path = pickPath(random, kinds)
    const first = random.below(sizeOf(path))
    return send({ instance, path, ...ranged(first, Math.min(first + random.below(100_000), sizeOf(path))) })
  }

function abortedRead({ instance, random }, { send }) {
  const abort = random.chance(0.5) ? 'body' : random.below(20)
  return send({
    instance,
    ...readOf(pickPath(random, { ...READ, large: 10, huge: 2, film: 10, template: 10 }), random),
    abort,
  })
}

/** Its members differ in ways that must not cost a fetch. */
function crowd({ number, random }, run) {
  const encodingOf = (member) => accepting(ENCODINGS[member % ENCODINGS.length])
  const [kind, orderFor] = random.pick([
    ['crowd', (member) => ({ fields: encodingOf(member) })],
    ['crowd', (member) => asking(0, encodingOf(member))],
    ['clip', (member) => ranged(SLICE_SIZE + member * 1000, SLICE_SIZE + member * 2000)],
  ])
  return cacheableCrowd(pathOf(kind, number), run, orderFor)
}

/** Each makes all its choices before it first waits, so that a seed always gives the same requests. */
const ACTIONS = {
  read: [48, reading(READ)],
  'signed-in read': [18, signedInRead],
  range: [5, readingRange(RANGED)],
  seek: [4, readingRange({ film: 1 })],
  'assembled page': [5, reading({ template: 1 })],
  query: [3, reading({ search: 1 })],
  'equivalent URL': [2, equivalentReads],
  deploy: [0.5, deploy],
  abort: [4, abortedRead],
  write: [5, write],
  purge: [2.5, purge],
  'cacheable crowd': [1.5, crowd],
  'uncacheable crowd': [0.3, ({ number }, run) => uncacheableCrowd(pathOf('live', number), run)],
}
const WEIGHTS = Object.fromEntries(Object.entries(ACTIONS).map(([name, [weight]]) => [name, weight]))

/** Starts `rate` actions a second until `stop`, which resolves when they have all ended. */
export function startTraffic(run, random, rate) {
  const inFlight = new Set()
  const traffic = { started: 0 }
  let stopped = false
  async function drive() {
    for (let due = performance.now(); !stopped; due = Math.max(due + 1000 / rate, performance.now() - MOST_BEHIND_MS)) {
      const early = due - performance.now()
      if (early > 0) await sleep(early)
      if (inFlight.size >= MOST_IN_FLIGHT) await Promise.race(inFlight)
      // Each kind comes once at the start, so that even the shortest run has them all.
      const name = Object.keys(ACTIONS)[traffic.started] ?? random.weighted(WEIGHTS)
      run.tally.count('requests', name)
      const choice = { instance: random.pick(run.instances), random, number: traffic.started++ }
      const action = ACTIONS[name][1](choice, run).then(() => inFlight.delete(action))
      inFlight.add(action)
    }
    await Promise.all(inFlight)
  }
  const driving = drive()
  traffic.stop = () => {
    stopped = true
    return driving
  }
  return traffic
}
