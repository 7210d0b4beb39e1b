import { globTest } from '../../config/glob.ts'
import { TRACKING_COOKIES, TRACKING_PARAMETERS } from '../../config/presets/site.ts'
import type { Fields } from '../../http/fields.ts'
import { trimmed } from '../../http/text.ts'

// The names of cookies and parameters. Their values never get further than this.

export const isTrackingCookie = globTest(TRACKING_COOKIES)
export const isTrackingParameter = globTest(TRACKING_PARAMETERS)

const LONGEST_NAME = 80

/** Text without an equals sign may be a value, and so may a name that is very long. */
export function shownName(pair: string): string {
  const name = trimmed(pair, 0, Math.max(pair.indexOf('='), 0))
  return name === '' || name.length > LONGEST_NAME ? '(no name)' : name
}

export function cookieNames(request: Fields): string[] {
  if (!request.has('cookie')) return []
  const cookies = request.all('cookie').flatMap((line) => line.split(';'))
  return cookies.filter((cookie) => trimmed(cookie) !== '').map(shownName)
}

export function setCookieNames(response: Fields): string[] {
  return response.all('set-cookie').map((line) => shownName(line.split(';', 1)[0] as string))
}

/** Whether a cookie or request field of this name probably tells the backend who is asking. */
export function soundsPersonal(name: string): boolean {
  return (
    /sess|sid$|auth|token|key|jwt|[cx]srf|secret|credential|signature|cert|log(?:in|ged)|user|account|tenant|customer|member|cart|postpass|messages|^wordpress_/i.test(
      name,
    ) && !/^(?:sec-|user-agent$)/i.test(name)
  )
}
