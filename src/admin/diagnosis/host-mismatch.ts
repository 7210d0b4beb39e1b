import type { Fields } from '../../http/fields.ts'
import { bareHost, redirectTarget } from '../../http/redirect.ts'
import { hostnameOf, pathOf } from '../../http/url.ts'
import type { ProxyRequest } from '../../proxy/proxy-request.ts'

/** A sign that the backend takes itself for another site than the one that visitors ask for. */
export interface Mismatch {
  /**
   * - `loop`, `elsewhere`: it redirects a page to itself, or to another host
   * - `refused`: it answers a plain GET with 400 or 421
   * - `scheme`: it redirects to https, which a load balancer that is not trusted says the visitor has used
   */
  readonly sign: 'loop' | 'elsewhere' | 'refused' | 'scheme'
  readonly asked: string
  /** The Host that the backend got. */
  readonly sent: string
  /** The host that it redirects to. */
  readonly to: string
}

/** For the upstream's answer to a GET or HEAD. */
export function mismatchOf(request: ProxyRequest, status: number, fields: Fields): Mismatch | undefined {
  if (status < 300) return undefined
  const asked = request.host
  const sent = request.route.hostField ?? request.upstream.hostFor(asked)
  const path = pathOf(request.target)
  const found = (sign: Mismatch['sign'], to = asked): Mismatch => ({ sign, asked, sent, to })
  if (status === 400 || status === 421) {
    // An API says 400 of a mistaken request, in JSON.
    const plain = path === request.target && !fields.get('content-type')?.includes('json')
    return plain && sent !== asked ? found('refused') : undefined
  }
  const to = redirectTarget({ status, fields }, request)
  // A redirect that sets a cookie may well end at the second try.
  if (!to || fields.has('set-cookie')) return undefined
  if (to.host !== asked) {
    const namesUpstream = sent !== asked && hostnameOf(to.host) === hostnameOf(sent)
    const moves = pathOf(to.target) === path && bareHost(to.host) !== bareHost(asked)
    return namesUpstream || moves ? found('elsewhere', to.host) : undefined
  }
  if (to.target !== request.target) return undefined
  if (to.scheme === request.scheme) return found('loop')
  return request.fields.get('x-forwarded-proto') === to.scheme ? found('scheme') : undefined
}

export function mismatchName({ sign, asked, sent, to }: Mismatch): string {
  return [sign, asked, sent, to].join(' ')
}

export function mismatchNamed(name: string): Mismatch {
  const [sign, asked = '', sent = '', to = ''] = name.split(' ')
  return { sign: sign as Mismatch['sign'], asked, sent, to }
}

/** Whether sending the visitor's Host is the likely cure. */
export function wantsOwnHost({ sign, asked, sent, to }: Mismatch): boolean {
  return sent !== asked && sign !== 'scheme' && (sign !== 'elsewhere' || hostnameOf(to) === hostnameOf(sent))
}
