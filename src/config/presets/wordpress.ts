import { CREDENTIAL_FIELDS, type Preset, staticFilesIn } from './preset.ts'

export const wordpress: Preset = {
  cache: {
    // Pages state no lifetime, and nothing purges them without a plug-in.
    defaultTtl: '2m',
    ignoreCookies: ['wordpress_test_cookie', 'wp-settings-*'],
    // Pages for a post's password and for a commenter carry no Cache-Control, so only the cookie tells.
    bypassCookies: [
      ...['wordpress_logged_in_*', 'wordpress_sec_*', 'wordpress_*', 'wp-postpass_*', 'comment_author_*'],
      ...['woocommerce_items_in_cart', 'woocommerce_cart_hash', 'wp_woocommerce_session_*'],
    ],
    // What looks like a plug-in's session or a visitor's choice reaches WordPress, and makes the request private.
    keepCookies: [
      ...['*sess*', '*Sess*', '*SESS*', '*login*', '*logged*', '*auth*', '*token*', '*member*', '*cart*'],
      ...['*currency*'],
    ],
    privateHeaders: CREDENTIAL_FIELDS,
    bypassHeaders: ['authorization'],
    bypassUrls: [
      ...['*/wp-admin/*', '*/wp-login.php*', '*/wp-signup.php*', '*/wp-activate.php*', '*/wp-cron.php*'],
      // The REST API also knows its users by fields of its own, such as WooCommerce's Cart-Token.
      ...['*/xmlrpc.php*', '*/wp-json/*', '*rest_route=*'],
      ...['*preview=*', '*_wpnonce=*', '*add-to-cart=*', '*wc-ajax=*', '*wc-api*'],
      // A feed that the route below cannot tell by its path.
      ...['*?feed=*', '*&feed=*'],
    ],
  },
  routes: [
    // A feed's validators stay the same when a post is withdrawn. So it is dropped when it expires, and never validated.
    { path: /\/feed(?:\/(?:atom|rdf|rss2?))?\/?$/, cache: { staleWhileRevalidate: 0, staleIfError: 0, keep: 0 } },
    // Not the uploads, which plug-ins may put behind a login.
    {
      path: staticFilesIn(/^(?:\/[\w-]+)?\/wp-(?:includes|admin|content\/(?:themes|plugins))\//),
      cache: { ignoreCookies: ['*'], bypassUrls: [] },
    },
  ],
}
