import { globTest } from '../../config/glob.ts'
import { TRACKING_COOKIES, TRACKING_PARAMETERS } from '../../config/presets/site.ts'
import type { Fields } from '../../http/fields.ts'
import { memoised } from '../../http/memo.ts'
import { trimmed } from '../../http/text.ts'

// The names of cookies and parameters. Their values never get further than this.

export const isTrackingCookie = globTest(TRACKING_COOKIES)
export const isTrackingParameter = globTest(TRACKING_PARAMETERS)

const LONGEST_NAME = 80

/** Text without an equals sign may be a value, and so may a name that is very long, or Base64 with its padding. */
export function shownName(pair: string): string {
  const name = trimmed(pair, 0, Math.max(pair.indexOf('='), 0))
  const padded = /^[\w+/-]{10,}==?$/.test(trimmed(pair)) && trimmed(pair).length % 4 === 0
  return name === '' || name.length > LONGEST_NAME || padded ? '(no name)' : name
}

export function cookieNames(request: Fields): string[] {
  if (!request.has('cookie')) return []
  const cookies = request.all('cookie').flatMap((line) => line.split(';'))
  return cookies.filter((cookie) => trimmed(cookie) !== '').map(shownName)
}

export function setCookieNames(response: Fields): string[] {
  return response.all('set-cookie').map((line) => shownName(line.split(';', 1)[0] as string))
}

const PERSONAL =
  /sess|sid$|uid|auth|token|key|jwt|[cx]srf|secret|credential|signature|cert|log(?:in|ged)|user|mail|identity|client|remote|account|tenant|customer|member|cart|postpass|messages|^wordpress_/i

/** What browsers, crawlers, load balancers and tracers send, whoever is asking. */
const ORDINARY_FIELD = new RegExp(
  `^(?:${[
    'host|user-agent|accept(?:-.*)?|referer|origin|from|cookie|connection|keep-alive|te|priority|purpose|dnt|save-data',
    'cache-control|pragma|range|if-.*|content-.*|upgrade-insecure-requests|sec-.*|x-requested-with|early-data',
    'via|forwarded|x-forwarded-(?:for|host|proto|port|scheme|server|ssl)|x-real-ip|true-client-ip|cdn-loop',
    'cf-(?:ray|visitor|ipcountry|connecting-ip)|x-envoy-.*|x-azure-(?:ref|clientip|socketip)|x-amz-cf-id',
    'trace(?:parent|state)|baggage|sentry-trace|x-b3-.*|x-datadog-.*|x-cloud-trace-context|.*-(?:request|trace|correlation)-(?:id|start)',
    'rsc|next-(?:router-.*|url)',
  ].join('|')})$`,
)

const isOrdinary = memoised((name) => ORDINARY_FIELD.test(name))

/** Whether a cookie or request field of this name probably tells the backend who is asking. */
export function soundsPersonal(name: string): boolean {
  return PERSONAL.test(name) && !ORDINARY_FIELD.test(name)
}

/** The request's fields of which nothing is known, in lower case. Any of them could be a credential. */
export function unusualFields({ names }: Fields): string[] {
  return names.filter((name) => !isOrdinary(name))
}
