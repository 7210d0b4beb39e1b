import { django } from './django.ts'
import { mediawiki } from './mediawiki.ts'
import { nextjs } from './nextjs.ts'
import type { Preset } from './preset.ts'
import { rails } from './rails.ts'
import { site } from './site.ts'
import { wordpress } from './wordpress.ts'

/** What each adds to `site`. */
export const PRESETS = { site, wordpress, mediawiki, django, nextjs, rails } satisfies Record<string, Preset>

export type PresetName = keyof typeof PRESETS
export type Application = Exclude<PresetName, 'site'>

export const PRESET_NAMES = Object.keys(PRESETS) as PresetName[]

export const APPLICATION_NAMES: Readonly<Record<Application, string>> = {
  wordpress: 'WordPress',
  mediawiki: 'MediaWiki',
  django: 'Django',
  nextjs: 'Next.js',
  rails: 'Rails',
}
