import type { Preset } from './preset.ts'

/** Parameters that advertisers and mailers add to links. Scripts in the page read them; the backend does not. */
export const TRACKING_PARAMETERS: readonly string[] = [
  ...['utm_*', 'gclid', 'gclsrc', 'gbraid', 'wbraid', 'dclid', 'gad_source', 'gad_campaignid', 'srsltid', '_ga', '_gl'],
  ...['fbclid', 'igshid', 'igsh', 'msclkid', 'twclid', 'ttclid', 'li_fat_id', 'epik', 'rdt_cid', 'ScCid', 'yclid'],
  ...['mc_cid', 'mc_eid', '_hsenc', '_hsmi', '__hssc', '__hstc', '__hsfp', 'hsa_*', 'hsCtaTracking', 'mkt_tok', '_kx'],
  ...['mtm_*', 'pk_campaign', 'pk_kwd', 'pk_keyword', 'pk_source', 'pk_medium', 'pk_content', 's_kwcid', 'ef_id'],
]

/** Cookies that only scripts in the page, or a CDN in front, set and read. No pattern may match an application's own. */
export const TRACKING_COOKIES: readonly string[] = [
  // Google
  ...['_ga', '_ga_*', '_gid', '_gat', '_gat_*', '_gac_*', '_gcl_*', '_dc_gtm_*', '__utm*', '__gads', '__gpi', '__eoi'],
  // Advertising
  ...['_fbp', '_fbc', '_uetsid', '_uetvid', '_uetmsclkid', '_ttp', '_tt_enable_cookie', 'ttcsid*', '_pin_unauth'],
  ...['_epik', '_scid', '_scid_r', '_rdt_uuid', 'li_fat_id', 'cto_bundle', '__qca'],
  // Analytics
  ...['_hj*', '_clck', '_clsk', '_pk_*', '_ym_*', 'ajs_*', 'AMP_*', 'mp_*_mixpanel', 'ph_*_posthog', '_dd_s', 'tk_ai'],
  ...[
    'tk_or',
    'tk_lr',
    'tk_r3d',
    'tk_qs',
    'sbjs_*',
    'AMCV_*',
    'AMCVS_*',
    's_cc',
    's_sq',
    's_fid',
    '_vwo_*',
    '_vis_opt_*',
  ],
  // Marketing, chat and payment widgets
  ...[
    '__hstc',
    '__hssc',
    '__hssrc',
    'hubspotutk',
    '_mkto_trk',
    '__kla_id',
    'intercom-*',
    '__stripe_mid',
    '__stripe_sid',
  ],
  // Consent banners
  ...['OptanonConsent', 'OptanonAlertBoxClosed', 'CookieConsent', 'cookieyes-consent', 'euconsent-v2', 'didomi_token'],
  // Cloudflare
  ...['__cf_bm', '_cfuvid', '__cflb', '__cfruid', 'cf_clearance'],
]

/** What suits any site that browsers visit. Every other preset builds on it. */
export const site: Preset = {
  upstream: { preserveHost: true },
  compress: true,
  cache: {
    staleWhileRevalidate: '10s',
    refreshAhead: true,
    sliceSize: '1mb',
    ignoreQuery: TRACKING_PARAMETERS,
    ignoreCookies: TRACKING_COOKIES,
  },
}
