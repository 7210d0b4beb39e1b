import { CREDENTIAL_FIELDS, type Preset, SESSION_LIKE, staticFilesIn } from './preset.ts'

const NEVER_SHARED = [
  ...['*/wp-admin/*', '*/wp-login.php*', '*/wp-signup.php*', '*/wp-activate.php*', '*/wp-cron.php*'],
  // The REST API also knows its users by fields of its own, such as WooCommerce's Cart-Token.
  ...['*/xmlrpc.php*', '*/wp-json/*', '*rest_route=*'],
  ...['*preview=*', '*_wpnonce=*', '*add-to-cart=*', '*wc-ajax=*', '*wc-api*'],
]

export const wordpress: Preset = {
  cache: {
    // Pages state no lifetime, and nothing purges them without a plug-in.
    defaultTtl: '2m',
    ignoreCookies: ['wordpress_test_cookie', 'wp-settings-*'],
    // Pages for a post's password and for a commenter carry no Cache-Control, so only the cookie tells.
    bypassCookies: [
      ...['wordpress_logged_in_*', 'wordpress_sec_*', 'wordpress_*', 'wp-postpass_*', 'comment_author_*'],
      ...['wp_woocommerce_session_*', '*cart*', '*currency*'],
      ...SESSION_LIKE,
    ],
    keepCookies: [],
    privateHeaders: CREDENTIAL_FIELDS,
    bypassHeaders: ['authorization'],
    // A feed's validators stay the same when a post is withdrawn, so a 304 would keep that post in it for ever.
    bypassUrls: [...NEVER_SHARED, '*/feed/*', '*?feed=*', '*&feed=*'],
  },
  routes: [
    // Here a feed can be cached after all: it is dropped when it expires, and so is never validated.
    {
      path: /\/feed(?:\/(?:atom|rdf|rss2?))?\/?$/,
      cache: { bypassUrls: NEVER_SHARED, staleWhileRevalidate: 0, staleIfError: 0, keep: 0 },
    },
    // Not the uploads, which plug-ins may put behind a login.
    {
      path: staticFilesIn(/^(?:\/[\w-]+)?\/wp-(?:includes|admin|content\/(?:themes|plugins))\//),
      cache: { ignoreCookies: ['*'], bypassUrls: [] },
    },
  ],
}
