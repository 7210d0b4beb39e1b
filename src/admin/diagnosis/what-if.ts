import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { lifetimeOf } from '../../cache/policy/freshness.ts'
import { instructionsOf } from '../../cache/policy/instructions.ts'
import { nameOf, parametersOf } from '../../cache/policy/key.ts'
import { varyNames } from '../../cache/policy/vary.ts'
import type { Fields } from '../../http/fields.ts'
import { headOf } from '../../http/selection.ts'
import { splitTarget } from '../../http/url.ts'
import type { Cause } from '../../proxy/decision.ts'
import type { ProxyRequest } from '../../proxy/proxy-request.ts'
import { type Clue, cluesOf } from './clues.ts'
import { cookieNames, isTrackingCookie, isTrackingParameter, soundsPersonal, unusualFields } from './names.ts'

/** What stood between a request and a hit: tracking cookies or parameters, the lack of a lifetime, or both. */
export type Obstacle = 'tracking' | 'lifetime' | 'both'

/** The `defaultTtl` that is suggested, in seconds. */
export const SUGGESTED_TTL = 60

const MOST_ENTRIES = 10_000

/** Plays the cache that the safe settings would give, to tell which fetches they would have spared. */
export class WhatIf {
  /** When each entry would expire. */
  readonly #entries = new LRUCache<string, number>({ max: MOST_ENTRIES })

  /** For a response that was stored, or was refused only for want of a lifetime or because its request was private. */
  clues(request: ProxyRequest, reason: Cause, status: number, response: Fields, now: number): Clue[] {
    const { host, fields, settings } = request
    const [path, search] = splitTarget(request.target)
    const parameters = parametersOf(search)
    const tracking = parameters.map(nameOf).filter(isTrackingParameter)
    const cookies = cookieNames(fields)
    const timeless = reason === 'no-lifetime'
    const tracked = tracking.length + cookies.length > 0
    if (timeless ? status !== 200 : !tracked) return []
    if (response.has('set-cookie')) return []
    const signedIn = settings.privateHeaders.some((name) => name !== 'cookie' && request.carries(name))
    if (signedIn || !cookies.every(isTrackingCookie)) return []

    const unusual = unusualFields(fields)
    // A guessed lifetime needs more care than one that the backend has given.
    if (timeless ? unusual.length > 0 : unusual.some(soundsPersonal)) return cluesOf('credential', unusual)

    const clues = [...cluesOf('tracking-cookie', cookies), ...cluesOf('tracking-query', tracking)]
    const variant = varyNames(response).map((name) => name !== 'cookie' && request.forwardedField(name))
    const kept = parameters.filter((pair) => !isTrackingParameter(nameOf(pair)))
    const key = hash('sha1', JSON.stringify([host, path, kept, variant]), 'base64url')
    if (now < (this.#entries.get(key) ?? 0)) {
      const obstacle: Obstacle = !timeless ? 'tracking' : tracked ? 'both' : 'lifetime'
      return [...clues, ['avoidable', obstacle]]
    }
    const timing = { requested: now, received: now }
    const stated = lifetimeOf(headOf(status, response, undefined), instructionsOf(response), timing, settings)
    this.#entries.set(key, stated?.expires ?? now + SUGGESTED_TTL * 1000)
    return clues
  }
}
