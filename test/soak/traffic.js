import { setTimeout as sleep } from 'node:timers/promises'
import { request } from '../../scripts/request.js'
import { cacheableCrowd, uncacheableCrowd } from './crowds.js'
import { FOLLOW_MS } from './history.js'
import { groupOf, HOST, KINDS, pathOf, sizeOf, USERS } from './site.js'

/** On a machine that cannot keep up, the rate drops. */
const MOST_IN_FLIGHT = 48
const MOST_BEHIND_MS = 25

const READ = { page: 45, brief: 15, tail: 20, mixed: 12, varied: 4, account: 3, large: 0.6, huge: 0.1 }
const SIGNED_IN = { mixed: 4, varied: 3, account: 2, page: 1 }
const RANGED = { page: 6, tail: 2, brief: 2, large: 3, huge: 2 }
const CHANGED = { page: 60, brief: 15, mixed: 12, varied: 10, large: 1, huge: 0.2 }

function pickPath(random, weights) {
  const kind = random.weighted(weights)
  return pathOf(kind, random.skewed(KINDS[kind].count))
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
  const readTwice = (target) => Promise.all([1, 2].map(() => send({ instance: target, path })))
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
  const path = pickPath(random, CHANGED)
  const [by, viaAdmin] = [random.weighted({ urls: 6, tags: 1, prefixes: 1 }), random.chance(0.5)]
  const name = by === 'urls' ? path : groupOf(path)
  const order = { urls: { path }, tags: { path, fields: { xkey: name } }, prefixes: { path: `${name}*` } }[by]
  return amidReads(path, choice, run, async () => {
    const version = run.backend.change(name)
    const answered = viaAdmin
      ? await purgeByAdmin(instance, { [by]: [by === 'tags' ? name : `http://${HOST}${name}`] }, run)
      : (await run.send({ instance, method: 'PURGE', ...order })).status < 300
    if (answered) run.history.answered(name, { what: `purge of ${by}`, instance, version })
  })
}

function write(choice, run) {
  const { instance, random } = choice
  const [method, path] = [random.pick(['POST', 'PUT', 'DELETE']), pickPath(random, CHANGED)]
  return amidReads(path, choice, run, async () => {
    const { status, headers } = await run.send({ instance, method, path })
    if (status === 204) run.history.answered(path, { what: method, instance, version: Number(headers['x-version']) })
  })
}

function read({ instance, random }, { send }) {
  const fields = random.chance(0.03) ? { Connection: 'close' } : {}
  return send({ instance, path: pickPath(random, READ), fields })
}

function signedInRead({ instance, random }, { send }) {
  const user = random.pick(USERS)
  const fields = random.chance(0.7) ? { Cookie: `session=${user}` } : { Authorization: `Bearer ${user}` }
  return send({ instance, path: pickPath(random, SIGNED_IN), user, fields })
}

function rangeRead({ instance, random }, { send }) {
  const path = pickPath(random, RANGED)
  const first = random.below(sizeOf(path))
  const range = [first, Math.min(first + random.below(100_000), sizeOf(path))]
  return send({ instance, path, range, fields: { Range: `bytes=${range.join('-')}` } })
}

function abortedRead({ instance, random }, { send }) {
  const abort = random.chance(0.5) ? 'body' : random.below(20)
  return send({ instance, path: pickPath(random, { ...READ, large: 10, huge: 2 }), abort })
}

/** Each makes all its choices before it first waits, so that a seed always gives the same requests. */
const ACTIONS = {
  read: [62, read],
  'signed-in read': [18, signedInRead],
  range: [7, rangeRead],
  abort: [4, abortedRead],
  write: [5, write],
  purge: [2.5, purge],
  'cacheable crowd': [1, ({ number }, run) => cacheableCrowd(pathOf('crowd', number), run)],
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
      if (due > performance.now()) await sleep(due - performance.now())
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
