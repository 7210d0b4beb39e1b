import { METHODS } from 'node:http'
import fc from 'fast-check'
import { frameWithLarder, frameWithNode, latin1, NO_LIMITS, steps } from '../wire/framing.js'
import { agree } from './agree.js'
import { mostly, pick } from './arbitraries.js'

const tightLimits = fc.record({
  maxUrlSize: fc.integer({ min: 1, max: 12 }),
  maxHeaderSize: fc.integer({ min: 10, max: 120 }),
  maxHeaders: fc.integer({ min: 1, max: 5 }),
  maxBodySize: fc.nat(60),
})

/** A text, the limits that it meets, and how it is cut on its way. */
export const arriving = (text) =>
  fc.record({
    text,
    tight: mostly(pick(undefined), tightLimits, 4),
    cuts: fc.array(fc.noBias(fc.nat(99_999)), { maxLength: 4 }),
  })

export function parseRequests(text, { cuts }) {
  const bytes = latin1(text)
  frameWithLarder(bytes, NO_LIMITS, cuts.length === 1 ? steps(bytes, 1) : [])
}

/** Resolves with whether Larder found a whole request. */
export async function checkRequests(text, { tight, cuts }) {
  const bytes = latin1(text)
  const limits = tight ?? NO_LIMITS
  const whole = frameWithLarder(bytes, limits)
  const offsets = cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b)
  agree('cuts change nothing', frameWithLarder(bytes, limits, offsets), whole)
  agree('single bytes change nothing', frameWithLarder(bytes, limits, steps(bytes, 1)), whole)

  for (const { target } of whole.requests)
    agree('a target is visible ASCII without a fragment', target.match(/[^!"$-~]/g), null)

  // Node knows only a fixed list of methods.
  const unknown = whole.requests.findIndex(({ method }) => !METHODS.includes(method))
  const ours = unknown < 0 ? whole.requests : whole.requests.slice(0, unknown)
  if (ours.length > 0) {
    const mask = maskFor(text, ours)
    const nodes = await frameWithNode(latin1(mask(text)))
    const compared = mayStopNode(nodes.at(-1)) ? ours.slice(0, nodes.length) : ours
    const comparable = (requests) => requests.map((request) => masked(request, mask))
    agree('node frames it the same way', comparable(compared), comparable(nodes.slice(0, ours.length)))
  }
  return whole.requests.some(({ complete }) => complete)
}

/** Node refuses raw bytes in a target, and a fragment right after the host. It gets a harmless byte for each. */
function maskFor(text, requests) {
  const escaped = requests.some(({ target }) => /%[89A-F]/.test(target))
  if (!escaped && !text.includes('#')) return (same) => same
  return (part) => part.replace(/[\x80-\xff]/g, 'z').replace(/((?<!\S)\w+:\/\/[^\s/?#]*)#/g, '$1?')
}

/** Node leaves a target as it was written. */
function masked({ target, fields, body, ...rest }, mask) {
  const common = target
    .replace(/#.*/, '')
    .replace(/^(\w+:\/\/[^/?]*)\?.*/, '$1')
    .replace(/%[89A-F][\dA-F]/g, 'z')
  return { ...rest, target: mask(common), fields: fields.map(mask), body: mask(body) }
}

/**
 * Where Node may end a connection that Larder keeps, with no doubt about where the request ends. It reads nothing after
 * an Upgrade that it declines, takes Proxy-Connection for Connection, and misses a keep-alive beside a tab or quote.
 */
function mayStopNode(request) {
  if (!request?.complete) return false
  const { fields, version } = request
  const lines = fields.flatMap((name, index) => (index % 2 === 0 ? `${name}:${fields[index + 1]}` : []))
  const has = (pattern) => lines.some((line) => pattern.test(line))
  return has(/^(?:upgrade:|proxy-connection:.*close)/i) || (version === '1.0' && has(/^connection:.*keep-alive/i))
}
