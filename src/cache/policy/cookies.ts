import type { CacheSettings } from '../../config/settings.ts'
import type { Fields } from '../../http/fields.ts'
import { memoised } from '../../http/memo.ts'
import { trimmed } from '../../http/text.ts'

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
      // Only the names are cut out, which takes a third less time than splitting the line.
      for (let start = 0, end = 0, equals = -1; start < line.length; start = end + 1) {
        end = indexOrEnd(line, ';', start)
        if (equals < start) equals = indexOrEnd(line, '=', start)
        const name = trimmed(line, start, Math.min(equals, end))
        if (name === '' && equals >= end) continue
        const fate = this.fateOf(name)
        if (fate === 'bypass') bypass = true
        if (fate === 'keep') kept += (kept === '' ? '' : '; ') + trimmed(line, start, end)
      }
      return kept || undefined
    })
    if (bypass) return undefined
    return this.#removes ? filtered : fields
  }
}

function indexOrEnd(text: string, char: string, from: number): number {
  const index = text.indexOf(char, from)
  return index < 0 ? text.length : index
}
