import type { CacheSettings } from '../config/settings.ts'
import type { Fields } from '../http/fields.ts'
import { memoised } from '../http/memo.ts'
import { trimmed } from '../http/text.ts'

type Fate = 'remove' | 'bypass' | 'keep'

/** Applies `ignoreCookies`, `bypassCookies` and `keepCookies`, in that order. */
export class CookieRules {
  /** Visitors differ in their cookies' values, and hardly in their names. */
  readonly fateOf: (name: string) => Fate
  readonly #removes: boolean

  /** Undefined if the settings leave cookies alone. */
  static of(settings: CacheSettings): CookieRules | undefined {
    const { ignoreCookies, bypassCookies, keepCookies } = settings
    return ignoreCookies || bypassCookies || keepCookies ? new CookieRules(settings) : undefined
  }

  private constructor({ ignoreCookies, bypassCookies, keepCookies }: CacheSettings) {
    this.#removes = ignoreCookies !== undefined || keepCookies !== undefined
    this.fateOf = memoised((name): Fate => {
      if (ignoreCookies?.(name)) return 'remove'
      if (bypassCookies?.(name)) return 'bypass'
      return !keepCookies || keepCookies(name) ? 'keep' : 'remove'
    })
  }

  /** The fields with only the cookies that a cacheable request keeps. Undefined if one sends it past the cache. */
  apply(fields: Fields): Fields | undefined {
    let bypass = false
    const filtered = fields.change('cookie', (line) => {
      let kept = ''
      for (const cookie of line.split(';')) {
        const equals = cookie.indexOf('=')
        const name = trimmed(cookie, 0, equals < 0 ? cookie.length : equals)
        if (name === '' && equals < 0) continue
        const fate = this.fateOf(name)
        if (fate === 'bypass') bypass = true
        if (fate === 'keep') kept += kept === '' ? trimmed(cookie) : `; ${trimmed(cookie)}`
      }
      return kept || undefined
    })
    if (bypass) return undefined
    return this.#removes ? filtered : fields
  }
}
